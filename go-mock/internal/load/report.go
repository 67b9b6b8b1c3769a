package load

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// Figures describe a run or one class. The totals and the four faults include the warm-up.
type Figures struct {
	RPS    float64 `json:"rps"`
	P50Ms  float64 `json:"p50_ms"`
	P90Ms  float64 `json:"p90_ms"`
	P99Ms  float64 `json:"p99_ms"`
	P999Ms float64 `json:"p999_ms"`
	MaxMs  float64 `json:"max_ms"`
	MeanMs float64 `json:"mean_ms"`

	Calls      int64            `json:"calls"`
	Errors     int64            `json:"errors"`
	ErrorTypes map[string]int64 `json:"error_types"`

	TotalCalls      int64            `json:"total_calls"`
	TotalOK         int64            `json:"total_ok"`
	TotalErrors     int64            `json:"total_errors"`
	TotalErrorTypes map[string]int64 `json:"total_error_types"`
	Unsent          int64            `json:"unsent"`

	Lost    int64 `json:"lost"`
	Doubled int64 `json:"doubled"`
	Unknown int64 `json:"unknown"`
	Wrong   int64 `json:"wrong"`

	DurationS float64   `json:"duration_s"`
	Timeline  []int64   `json:"timeline"`
	SlowestMs []float64 `json:"slowest_ms"`
}

// Report is the outcome of a run, which has failed if it lists any Failures.
type Report struct {
	Figures
	WindowStartUnix float64            `json:"window_start_unix"`
	WindowEndUnix   float64            `json:"window_end_unix"`
	PacingP50Ms     float64            `json:"pacing_p50_ms"`
	PacingP99Ms     float64            `json:"pacing_p99_ms"`
	Classes         map[string]Figures `json:"classes"`
	Failures        []string           `json:"failures"`
}

func (r *recorder) report(classes []*class) *Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	window := max(r.end.Sub(r.start), 0)
	start := float64(r.start.UnixMicro()) / 1e6
	report := &Report{
		WindowStartUnix: start, WindowEndUnix: start + window.Seconds(),
		PacingP50Ms: r.lateness.percentileMs(50), PacingP99Ms: r.lateness.percentileMs(99),
		Classes: map[string]Figures{}, Failures: []string{},
	}
	all := newTally()
	all.unknown = r.unknown
	for _, c := range classes {
		t := r.tallies[c.label]
		all.merge(t)
		report.Classes[c.Name] = t.figures(window)
		report.Failures = append(report.Failures, t.failures(c)...)
	}
	if r.unknown > 0 {
		report.Failures = append(report.Failures, fmt.Sprintf("%d replies with an unknown request id", r.unknown))
	}
	report.Figures = all.figures(window)
	return report
}

func (t *tally) figures(window time.Duration) Figures {
	f := Figures{
		P50Ms: t.latency.percentileMs(50), P90Ms: t.latency.percentileMs(90),
		P99Ms: t.latency.percentileMs(99), P999Ms: t.latency.percentileMs(99.9),
		MaxMs: milliseconds(t.latency.longest), MeanMs: t.latency.meanMs(),
		Calls: t.calls, Errors: sumOf(t.errors), ErrorTypes: t.errors,
		TotalCalls: t.sent, TotalOK: t.ok, TotalErrors: sumOf(t.totalErrors), TotalErrorTypes: t.totalErrors, Unsent: t.unsent,
		Lost: t.lost, Doubled: t.doubled, Unknown: t.unknown, Wrong: t.wrong,
		DurationS: window.Seconds(), Timeline: make([]int64, (window+timelineStep-1)/timelineStep),
	}
	copy(f.Timeline, t.timeline)
	f.SlowestMs = make([]float64, len(f.Timeline))
	copy(f.SlowestMs, t.slowestMs)
	var completions int64
	for _, n := range f.Timeline {
		completions += n
	}
	if window > 0 {
		f.RPS = float64(completions) / window.Seconds()
	}
	return f
}

func (t *tally) failures(c *class) (found []string) {
	note := func(n int64, what string) {
		if n > 0 {
			found = append(found, fmt.Sprintf("%s: %d %s", c.Name, n, what))
		}
	}
	note(t.lost, "replies lost")
	note(t.doubled, "replies doubled")
	note(t.wrong, "replies wrong; the first: "+t.wrongExample)
	for _, errorType := range slices.Sorted(maps.Keys(t.totalErrors)) {
		if !c.Expect.allows(errorType) {
			note(t.totalErrors[errorType], fmt.Sprintf("errors of type %s; the first: %.200s", errorType, t.errorExamples[errorType]))
		}
	}
	return found
}
