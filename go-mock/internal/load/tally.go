package load

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const timelineStep = 100 * time.Millisecond

// A tally holds the counts of one class, or the sum of several.
type tally struct {
	calls, sent, unsent, ok       int64
	lost, doubled, unknown, wrong int64
	errors, totalErrors           map[string]int64
	latency                       *spread
	timeline                      []int64
	slowestMs                     []float64
	// The first wrong reply, and the first message of each error type.
	wrongExample  string
	errorExamples map[string]string
}

func newTally() *tally {
	return &tally{
		errors: map[string]int64{}, totalErrors: map[string]int64{}, errorExamples: map[string]string{}, latency: newSpread(),
	}
}

func (t *tally) addCompletion(sinceStart time.Duration) {
	step := int(sinceStart / timelineStep)
	for len(t.timeline) <= step {
		t.timeline = append(t.timeline, 0)
	}
	t.timeline[step]++
}

func (t *tally) noteSlowest(step int, ms float64) {
	for len(t.slowestMs) <= step {
		t.slowestMs = append(t.slowestMs, 0)
	}
	t.slowestMs[step] = max(t.slowestMs[step], ms)
}

func (t *tally) addFailure(v verdict, measured bool) {
	if v.wrong {
		if t.wrong++; t.wrong == 1 {
			t.wrongExample = v.detail
		}
		return
	}
	if t.totalErrors[v.errorType]++; t.totalErrors[v.errorType] == 1 {
		t.errorExamples[v.errorType] = v.detail
	}
	if measured {
		t.errors[v.errorType]++
	}
}

func (t *tally) merge(other *tally) {
	t.calls += other.calls
	t.sent += other.sent
	t.unsent += other.unsent
	t.ok += other.ok
	t.lost += other.lost
	t.doubled += other.doubled
	t.wrong += other.wrong
	for errorType, n := range other.errors {
		t.errors[errorType] += n
	}
	for errorType, n := range other.totalErrors {
		t.totalErrors[errorType] += n
	}
	t.latency.merge(other.latency)
	for step, ms := range other.slowestMs {
		t.noteSlowest(step, ms)
	}
	for step, n := range other.timeline {
		if step == len(t.timeline) {
			t.timeline = append(t.timeline, 0)
		}
		t.timeline[step] += n
	}
}

func sumOf(counts map[string]int64) (sum int64) {
	for _, n := range counts {
		sum += n
	}
	return sum
}

// A spread keeps quantiles to three digits in fixed memory, and the mean and maximum exactly.
type spread struct {
	micros  *hdrhistogram.Histogram
	totalMs float64
	longest time.Duration
}

const longestRecorded = 24 * time.Hour

func newSpread() *spread {
	return &spread{micros: hdrhistogram.New(1, longestRecorded.Microseconds(), 3)}
}

func (s *spread) add(d time.Duration) {
	s.micros.RecordValue(min(d, longestRecorded).Microseconds())
	s.totalMs += milliseconds(d)
	s.longest = max(s.longest, d)
}

func (s *spread) merge(other *spread) {
	s.micros.Merge(other.micros)
	s.totalMs += other.totalMs
	s.longest = max(s.longest, other.longest)
}

func (s *spread) percentileMs(percent float64) float64 {
	// A bucket is reported by its upper edge, which may lie above every value in it.
	return milliseconds(min(time.Duration(s.micros.ValueAtPercentile(percent))*time.Microsecond, s.longest))
}

func (s *spread) meanMs() float64 { return s.totalMs / float64(max(s.micros.TotalCount(), 1)) }

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
