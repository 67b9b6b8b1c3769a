package engine

import (
	"container/heap"
	"time"
)

// deadlines orders the calls under way by deadline, behind one timer. The timer moves only for an
// earlier deadline, so calls that are answered in time never touch it.
type deadlines struct {
	flights flightHeap
	timer   *time.Timer
	armed   time.Time
}

func newDeadlines(onDue func()) *deadlines {
	d := &deadlines{timer: time.AfterFunc(time.Hour, onDue)}
	d.timer.Stop()
	return d
}

func (d *deadlines) add(f *flight) {
	heap.Push(&d.flights, f)
	if d.armed.IsZero() || f.Deadline.Before(d.armed) {
		d.arm(f.Deadline)
	}
}

func (d *deadlines) remove(f *flight) { heap.Remove(&d.flights, f.heapIndex) }

// overdue returns a call whose time is up. If there is none, it sets the timer for the next.
func (d *deadlines) overdue(now time.Time) *flight {
	if len(d.flights) == 0 {
		d.armed = time.Time{}
		return nil
	}
	first := d.flights[0]
	if first.Deadline.After(now) {
		d.arm(first.Deadline)
		return nil
	}
	return first
}

func (d *deadlines) arm(at time.Time) {
	d.armed = at
	d.timer.Reset(time.Until(at))
}

type flightHeap []*flight

func (h flightHeap) Len() int           { return len(h) }
func (h flightHeap) Less(i, j int) bool { return h[i].Deadline.Before(h[j].Deadline) }

func (h flightHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = i, j
}

func (h *flightHeap) Push(item any) {
	f := item.(*flight)
	f.heapIndex = len(*h)
	*h = append(*h, f)
}

func (h *flightHeap) Pop() any {
	last := len(*h) - 1
	f := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return f
}
