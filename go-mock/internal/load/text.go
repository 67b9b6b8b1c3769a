package load

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"text/tabwriter"
	"time"
)

// WriteTable prints the main figures for a person.
func (r *Report) WriteTable(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "class\tcalls\tcalls/s\tp50 ms\tp90 ms\tp99 ms\tp99.9 ms\tmax ms\terrors\t")
	row := func(name string, f Figures) {
		fmt.Fprintf(table, "%s\t%d\t%.0f\t%.2f\t%.2f\t%.2f\t%.2f\t%.2f\t%d\t\n",
			name, f.Calls, f.RPS, f.P50Ms, f.P90Ms, f.P99Ms, f.P999Ms, f.MaxMs, f.Errors)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Classes)) {
		row(name, r.Classes[name])
	}
	if len(r.Classes) > 1 {
		row("all", r.Figures)
	}
	return table.Flush()
}

// progressPrinter returns a function that prints what has happened since it last ran.
func (r *recorder) progressPrinter(out io.Writer, begin time.Time) func() {
	last, lastOK := begin, int64(0)
	return func() {
		var ok, failed int64
		r.mu.Lock()
		for _, t := range r.tallies {
			ok += t.ok
			failed += t.wrong + sumOf(t.totalErrors)
		}
		now, underWay, stage := time.Now(), r.underWay, "measuring"
		if now.Before(r.start) {
			stage = "warming up"
		} else if now.After(r.end) {
			stage = "finishing"
		}
		r.mu.Unlock()
		fmt.Fprintf(out, "%4.0fs  %-10s  %7.0f calls/s  %6d under way  %d failed\n",
			now.Sub(begin).Seconds(), stage, float64(ok-lastOK)/now.Sub(last).Seconds(), underWay, failed)
		last, lastOK = now, ok
	}
}
