package load

import (
	"math"
	"sync"
	"time"

	"policy-sidecar/go-mock/engine"
)

// A recorder decides which calls may start and which are measured, and counts how they end.
type recorder struct {
	mu         sync.Mutex
	start, end time.Time // The measured window.
	left       int64     // Calls that may still start.
	underWay   int64
	tallies    []*tally
	unknown    int64
	lateness   *spread
	// Closed when the last call of the count has started.
	spent chan struct{}
}

func newRecorder(plan *Plan) *recorder {
	r := &recorder{left: plan.Count, lateness: newSpread(), spent: make(chan struct{})}
	if plan.Count == 0 {
		r.left = math.MaxInt64
	}
	for range plan.Classes {
		r.tallies = append(r.tallies, newTally())
	}
	return r
}

// admit reports whether a call that is due at this time belongs to the run.
func (r *recorder) admit(due time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.left == 0 || !due.Before(r.end) {
		return false
	}
	r.underWay++
	if r.left--; r.left == 0 {
		close(r.spent)
	}
	return true
}

func (r *recorder) record(c *class, due, now time.Time, wasSent bool, v verdict) {
	r.mu.Lock()
	defer r.mu.Unlock()
	t, measured := r.tallies[c.label], !due.Before(r.start)
	if measured {
		t.calls++
		took := now.Sub(due)
		if v != (verdict{}) {
			took = max(took, c.timeout)
		}
		t.noteSlowest(int(due.Sub(r.start)/timelineStep), milliseconds(took))
	}
	if wasSent {
		t.sent++
	} else {
		t.unsent++
	}
	if v != (verdict{}) {
		t.addFailure(v, measured)
	} else {
		t.ok++
		if measured {
			t.latency.add(now.Sub(due))
		}
		if !now.Before(r.start) && now.Before(r.end) {
			t.addCompletion(now.Sub(r.start))
		}
	}
	if r.underWay--; r.underWay == 0 && r.left == 0 {
		r.shorten(time.Now())
	}
}

func (r *recorder) recordLateness(due, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !due.Before(r.start) {
		r.lateness.add(now.Sub(due))
	}
}

func (r *recorder) recordFault(fault engine.Fault, label uint16) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case fault == engine.Unknown || int(label) >= len(r.tallies):
		r.unknown++
	case fault == engine.Doubled:
		r.tallies[label].doubled++
	default:
		r.tallies[label].lost++
	}
}

// interrupt ends the window now.
func (r *recorder) interrupt() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.shorten(time.Now())
}

func (r *recorder) shorten(end time.Time) {
	if end.Before(r.end) {
		r.end = end
	}
}
