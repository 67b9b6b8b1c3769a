package engine

import (
	"context"
	"slices"
	"sync"
	"time"
)

// How long Close listens for stray replies, if the server does not end the stream sooner.
const closeGrace = 250 * time.Millisecond

// A stream carries calls over one ExecuteStream after another. Whoever takes a call off the
// ledger tells its caller, and does so outside the lock.
type stream struct {
	client *Client
	wake   chan struct{}
	stop   context.CancelFunc
	gone   chan struct{}
	// Counts the goroutines, other than run, that are telling callers.
	telling sync.WaitGroup

	mu      sync.Mutex
	ledger  *ledger
	closing bool
}

func newStream(c *Client) *stream {
	ctx, stop := context.WithCancel(context.Background())
	s := &stream{client: c, wake: make(chan struct{}, 1), stop: stop, gone: make(chan struct{})}
	s.ledger = newLedger(c.options, s.expire)
	go s.run(ctx)
	return s
}

func (s *stream) start(f *flight) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		return ErrClosed
	}
	s.ledger.add(f)
	s.wakeSender()
	return nil
}

func (s *stream) abandon(f *flight) {
	s.giveUp(context.Canceled, func() *flight {
		if f.stage == queued || f.stage == sent {
			return f
		}
		return nil
	})
}

func (s *stream) expire() {
	for s.giveUp(ErrTimeout, func() *flight { return s.ledger.deadlines.overdue(time.Now()) }) {
	}
}

// giveUp fails the call that pick, which runs under the lock, returns.
func (s *stream) giveUp(cause error, pick func() *flight) (found bool) {
	s.mu.Lock()
	f := pick()
	if f == nil {
		s.mu.Unlock()
		return false
	}
	wasSent := s.ledger.giveUp(f, time.Now())
	s.telling.Add(1)
	defer s.telling.Done()
	s.wakeSender()
	s.mu.Unlock()
	f.Done(Result{ID: s.client.ids.of(f), Err: cause, Sent: wasSent})
	return true
}

func (s *stream) settle() {
	for limit := time.Now().Add(s.client.options.CancelGrace); ; time.Sleep(5 * time.Millisecond) {
		s.mu.Lock()
		if now := time.Now(); now.After(limit) {
			s.ledger.writeOff(now)
		}
		owed := len(s.ledger.owed)
		s.mu.Unlock()
		if owed == 0 {
			return
		}
	}
}

func (s *stream) close() {
	s.mu.Lock()
	s.closing = true
	s.wakeSender()
	s.mu.Unlock()
	impatience := time.AfterFunc(closeGrace, s.stop)
	<-s.gone
	impatience.Stop()
	s.stop()

	s.mu.Lock()
	unsent := slices.Clone(s.ledger.deadlines.flights)
	for _, f := range unsent {
		s.ledger.end(f)
	}
	s.ledger.deadlines.timer.Stop()
	s.mu.Unlock()
	for _, f := range unsent {
		f.Done(Result{ID: s.client.ids.of(f), Err: ErrClosed})
	}
	s.telling.Wait()
}

func (s *stream) wakeSender() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}
