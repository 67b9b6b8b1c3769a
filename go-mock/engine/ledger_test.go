package engine

import (
	"testing"
	"time"
)

func TestTheLedgerStaysSmallWhileNothingCanBeSent(t *testing.T) {
	l, now := newLedger(Options{}, func() {}), time.Now()
	for range 100_000 {
		f := &flight{Call: Call{Deadline: now}}
		l.add(f)
		l.giveUp(f, now)
	}
	if cap(l.outbox) > 1000 || len(l.owed) > 0 {
		t.Errorf("room for %d calls, and %d owed", cap(l.outbox), len(l.owed))
	}
}

func TestTheLedgerWritesOffCancelsThatAreNeverAnswered(t *testing.T) {
	faults := map[Fault]int{}
	l := newLedger(Options{CancelGrace: time.Second, OnFault: func(f Fault, _ uint16) { faults[f]++ }}, func() {})
	const calls = 2 * minOwedLimit
	now := time.Now()
	for n := range uint64(calls) {
		now = now.Add(time.Millisecond)
		f := &flight{number: n + 1, Call: Call{Deadline: now}}
		l.add(f)
		l.nextToSend()
		l.giveUp(f, now)
		l.nextToSend()
	}
	l.answer(1, 0)
	if len(l.owed) > minOwedLimit || faults[Lost]+len(l.owed) != calls || faults[Doubled] > 0 {
		t.Errorf("%d owed, faults %v", len(l.owed), faults)
	}
}
