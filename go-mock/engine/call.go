package engine

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// The ways in which a call ends without a reply.
var (
	ErrTimeout      = fmt.Errorf("no reply in time: %w", context.DeadlineExceeded)
	ErrDisconnected = errors.New("the executor disconnected")
	ErrClosed       = errors.New("the client is closed")
)

// Fault is a breach of the rule that each call gets exactly one reply.
type Fault int

const (
	Lost    Fault = iota // No reply, even after a cancel.
	Doubled              // A reply to a call that has had one.
	Unknown              // A reply under an id that was never sent.
)

// Call is one use of a template.
type Call struct {
	Template *Template
	Deadline time.Time
	// Label travels inside the request id, so a fault can be traced long after its call has ended.
	Label uint16
	// Done runs on the client's goroutines and must not block. It may call Start.
	Done func(Result)
}

// Result is the end of a call.
type Result struct {
	ID ID
	// Reply is an encoded StreamResponse without its request id, valid only until Done returns.
	Reply []byte
	Err   error
	// Sent is false if the call ended while it waited for the stream or the connection.
	Sent bool
}

type stage uint8

const (
	queued stage = iota
	sent
	cancelled // Ended for its caller, but still owed a reply.
	ended
)

// A flight is a call under way.
type flight struct {
	Call
	number    uint64
	heapIndex int
	stage     stage
	cancel    context.CancelFunc // Unary calls only.
}
