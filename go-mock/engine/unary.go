package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "policy-sidecar/go-mock/executorpb"
)

// ErrMisaddressed ends a unary call whose reply bears another id.
var ErrMisaddressed = errors.New("the reply bears another request id")

// unary carries each call as its own RPC, where cancelling is gRPC's business and nothing is owed.
type unary struct {
	client  *Client
	ctx     context.Context
	stop    context.CancelFunc
	idle    chan unaryJob
	mu      sync.Mutex // Orders the start of a worker before close's wait.
	workers sync.WaitGroup
}

type unaryJob struct {
	ctx    context.Context
	flight *flight
}

func newUnary(c *Client) *unary {
	ctx, stop := context.WithCancel(context.Background())
	return &unary{client: c, ctx: ctx, stop: stop, idle: make(chan unaryJob)}
}

func (u *unary) start(f *flight) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.ctx.Err() != nil {
		return ErrClosed
	}
	job := unaryJob{flight: f}
	job.ctx, f.cancel = context.WithDeadline(u.ctx, f.Deadline)
	select {
	case u.idle <- job:
	default:
		u.workers.Go(func() { u.work(job) })
	}
	return nil
}

// work stays for later calls, because a new goroutine would have to grow its stack again.
func (u *unary) work(job unaryJob) {
	var buffer []byte
	for {
		job.flight.Done(u.invoke(job.ctx, job.flight, &buffer))
		select {
		case job = <-u.idle:
		case <-u.ctx.Done():
			return
		}
	}
}

func (u *unary) invoke(ctx context.Context, f *flight, buffer *[]byte) Result {
	defer f.cancel()
	result := Result{ID: u.client.ids.of(f), Sent: true}
	message := f.Template.encode(f, result.ID)
	err := u.client.link.Invoke(ctx, pb.PythonExecutorService_Execute_FullMethodName, &message, buffer, rawMessages)
	switch code := status.Code(err); {
	case err == nil:
		var id []byte
		if id, result.Reply = splitReply(*buffer); !bytes.Equal(id, result.ID[:]) {
			u.client.options.OnFault(Unknown, 0)
			result.Reply, result.Err = nil, ErrMisaddressed
		}
	case code == codes.DeadlineExceeded || time.Now().After(f.Deadline):
		result.Err = ErrTimeout
	case code == codes.Unavailable:
		result.Err = fmt.Errorf("%w: %v", ErrDisconnected, err)
	default:
		result.Err = err
	}
	return result
}

func (u *unary) abandon(f *flight) { f.cancel() }

func (u *unary) settle() {}

func (u *unary) close() {
	u.mu.Lock()
	u.stop()
	u.mu.Unlock()
	u.workers.Wait()
}
