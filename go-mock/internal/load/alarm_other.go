//go:build !linux

package load

import (
	"context"
	"time"
)

// An alarm falls back on Go's timers, which may be a millisecond late.
type alarm struct {
	closed <-chan struct{}
	close  func()
}

func newAlarm() (*alarm, error) {
	ctx, cancel := context.WithCancel(context.Background())
	return &alarm{ctx.Done(), cancel}, nil
}

// sleepUntil returns false if the alarm was closed first.
func (a *alarm) sleepUntil(at time.Time) bool {
	select {
	case <-time.After(time.Until(at)):
		return true
	case <-a.closed:
		return false
	}
}
