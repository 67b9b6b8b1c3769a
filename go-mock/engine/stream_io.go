package engine

import (
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"

	pb "policy-sidecar/go-mock/executorpb"
)

// Keeps a server that refuses every stream from being asked in a tight loop.
const reopenInterval = 20 * time.Millisecond

var bothWays = &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}

func (s *stream) run(ctx context.Context) {
	defer close(s.gone)
	for {
		opened := time.Now()
		err := fmt.Errorf("%w: %v", ErrDisconnected, s.serve(ctx))
		s.mu.Lock()
		failed, closing := s.ledger.disconnect(time.Now()), s.closing
		s.mu.Unlock()
		for _, f := range failed {
			f.Done(Result{ID: s.client.ids.of(f), Err: err, Sent: true})
		}
		if closing {
			return
		}
		time.Sleep(reopenInterval - time.Since(opened))
	}
}

// serve runs one ExecuteStream and returns why it ended.
func (s *stream) serve(ctx context.Context) error {
	var sender sync.WaitGroup
	defer sender.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	rpc, err := s.client.link.NewStream(ctx, bothWays, pb.PythonExecutorService_ExecuteStream_FullMethodName, rawMessages)
	if err != nil {
		return err
	}
	// Asking for the context commits the attempt, so gRPC never replays calls on a new connection.
	alive := rpc.Context()
	sender.Go(func() { s.send(alive, rpc) })
	return s.receive(rpc)
}

// send is the only writer. Like the engine's send mutex, it makes every call and cancel wait its
// turn when the server stops reading, but it costs no goroutine for each caller.
func (s *stream) send(alive context.Context, rpc grpc.ClientStream) {
	var message mem.BufferSlice
	for alive.Err() == nil {
		s.mu.Lock()
		f, isCancel := s.ledger.nextToSend()
		closing := s.closing
		s.mu.Unlock()
		switch {
		case f == nil && closing:
			rpc.CloseSend()
			return
		case f == nil:
			select {
			case <-s.wake:
			case <-alive.Done():
			}
			continue
		case isCancel:
			message = f.Template.encodeCancel(s.client.ids.of(f))
		default:
			message = f.Template.encode(f, s.client.ids.of(f))
		}
		if rpc.SendMsg(&message) != nil {
			return // The receiver learns the cause.
		}
	}
}

func (s *stream) receive(rpc grpc.ClientStream) error {
	var buffer []byte
	for {
		if err := rpc.RecvMsg(&buffer); err != nil {
			return err
		}
		id, reply := splitReply(buffer)
		number, label, ok := s.client.ids.parse(id)
		if !ok {
			s.client.options.OnFault(Unknown, 0)
			continue
		}
		s.mu.Lock()
		f := s.ledger.answer(number, label)
		s.mu.Unlock()
		if f != nil {
			f.Done(Result{ID: ID(id), Reply: reply, Sent: true})
		}
	}
}
