package load

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"policy-sidecar/go-mock/engine"
)

// At high rates a wake-up for each call would cost more than the calls, so those due within this
// time of the last wake-up wait for the next. Their latency still counts from when they were due.
const minWakeInterval = 100 * time.Microsecond

// startCaller begins one closed loop. It needs no goroutine: each end starts the next call.
func (r *runner) startCaller(c *class) {
	var started time.Time
	var next func(now time.Time)
	done := func(result engine.Result) {
		now := time.Now()
		r.recorder.record(c, started, now, result.Sent, c.checker.judge(result))
		next(time.Now())
	}
	next = func(now time.Time) {
		if started = now; !r.recorder.admit(now) {
			r.busy.Done()
			return
		}
		r.start(c, now, done)
	}
	r.busy.Add(1)
	next(time.Now())
}

// An openLoop starts calls when they are due, however many are unanswered.
type openLoop struct {
	Pace
	classes []*class
	random  *rand.Rand
	alarm   *alarm
}

func (r *runner) runOpenLoop(ctx context.Context, loop *openLoop, begin time.Time, length time.Duration) {
	defer context.AfterFunc(ctx, loop.alarm.close)()
	var inFlight atomic.Int64
	var woke time.Time
	// Only a class with a loop of its own can have these limits.
	from, until := loop.classes[0].from, min(loop.classes[0].until, length)
	for offset := range arrivals(loop.Pace, loop.random) {
		if offset += from; offset >= until {
			return
		}
		due, now := begin.Add(offset), time.Now()
		if due.After(now) {
			if !loop.alarm.sleepUntil(later(due, woke.Add(minWakeInterval))) {
				return
			}
			now = time.Now()
			woke = now
		}
		if !r.recorder.admit(due) {
			return
		}
		r.recorder.recordLateness(due, now)
		c := drawClass(loop.classes, loop.random)
		if inFlight.Load() >= r.plan.MaxInFlight {
			r.recorder.record(c, due, now, false, verdict{errorType: clientOverflow, detail: "max-in-flight was reached"})
			continue
		}
		inFlight.Add(1)
		r.busy.Add(1)
		r.start(c, due, func(result engine.Result) {
			now := time.Now()
			r.recorder.record(c, due, now, result.Sent, c.checker.judge(result))
			inFlight.Add(-1)
			r.busy.Done()
		})
	}
}

func (r *runner) start(c *class, due time.Time, done func(engine.Result)) {
	// Start fails only on a closed client, and the client outlives every loop.
	_ = r.client.Start(engine.Call{Template: c.template, Deadline: due.Add(c.timeout), Label: c.label, Done: done})
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
