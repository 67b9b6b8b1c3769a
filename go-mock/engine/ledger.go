package engine

import (
	"slices"
	"time"
)

// How many cancelled calls may await their replies before the overdue ones are written off.
const minOwedLimit = 1 << 16

// A ledger is the state of one stream's calls. It does no I/O, and its owner locks it.
type ledger struct {
	deadlines *deadlines
	onFault   func(Fault, uint16)
	grace     time.Duration

	outbox    []*flight // Calls and cancels to send, from outboxAt on.
	outboxAt  int
	inFlight  map[uint64]*flight
	owed      map[uint64]debt
	owedLimit int
	// The highest number written off. Up to it, a late reply cannot be told from a doubled one.
	writtenOff uint64
}

type debt struct {
	flight *flight
	since  time.Time
}

func newLedger(options Options, onDue func()) *ledger {
	return &ledger{
		deadlines: newDeadlines(onDue), onFault: options.OnFault, grace: options.CancelGrace,
		inFlight: map[uint64]*flight{}, owed: map[uint64]debt{}, owedLimit: minOwedLimit,
	}
}

func (l *ledger) add(f *flight) {
	l.deadlines.add(f)
	l.post(f)
}

func (l *ledger) post(f *flight) {
	// Reclaiming before growing bounds the outbox, even while nothing can be sent.
	if len(l.outbox) == cap(l.outbox) {
		l.outbox = slices.DeleteFunc(l.outbox, func(f *flight) bool { return f == nil || f.stage == ended })
		l.outbox, l.outboxAt = slices.Grow(l.outbox, len(l.outbox)+64), 0
	}
	l.outbox = append(l.outbox, f)
}

// nextToSend returns a call, which from now on counts as sent, or a call to cancel, or nil.
func (l *ledger) nextToSend() (f *flight, isCancel bool) {
	for l.outboxAt < len(l.outbox) {
		f, l.outbox[l.outboxAt] = l.outbox[l.outboxAt], nil
		l.outboxAt++
		switch f.stage {
		case queued:
			f.stage, l.inFlight[f.number] = sent, f
			return f, false
		case cancelled:
			return f, true
		}
	}
	l.outbox, l.outboxAt = l.outbox[:0], 0
	return nil, false
}

// answer returns the call that waits for this reply, if one does.
func (l *ledger) answer(number uint64, label uint16) *flight {
	if f := l.inFlight[number]; f != nil {
		l.end(f)
		return f
	}
	if d, ok := l.owed[number]; ok {
		d.flight.stage = ended
		delete(l.owed, number)
	} else if number > l.writtenOff {
		l.onFault(Doubled, label)
	}
	return nil
}

// end takes a queued or sent call off the books.
func (l *ledger) end(f *flight) (wasSent bool) {
	wasSent, f.stage = f.stage == sent, ended
	l.deadlines.remove(f)
	delete(l.inFlight, f.number)
	return wasSent
}

// giveUp ends a call for its caller, and cancels it if the server has it.
func (l *ledger) giveUp(f *flight, now time.Time) (wasSent bool) {
	if !l.end(f) {
		return false
	}
	if len(l.owed) >= l.owedLimit {
		l.writeOff(now.Add(-l.grace))
		l.owedLimit = max(minOwedLimit, 2*len(l.owed))
	}
	f.stage, l.owed[f.number] = cancelled, debt{f, now}
	l.post(f)
	return true
}

// writeOff reports as lost the unanswered calls that were cancelled up to the cutoff.
func (l *ledger) writeOff(cutoff time.Time) {
	for number, d := range l.owed {
		if !d.since.After(cutoff) {
			d.flight.stage, l.writtenOff = ended, max(l.writtenOff, number)
			delete(l.owed, number)
			l.onFault(Lost, d.flight.Label)
		}
	}
}

// disconnect ends and returns the calls in flight. Queued calls wait for the next stream.
func (l *ledger) disconnect(now time.Time) (failed []*flight) {
	// A disconnect excuses only the replies that still had time to come.
	l.writeOff(now.Add(-l.grace))
	for _, d := range l.owed {
		d.flight.stage = ended
	}
	clear(l.owed)
	for _, f := range l.inFlight {
		l.end(f)
		failed = append(failed, f)
	}
	return failed
}
