package load

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"policy-sidecar/go-mock/engine"
	pb "policy-sidecar/go-mock/executorpb"
)

// The error types that arise in the client.
const (
	clientTimeout  = "client_timeout"
	clientOverflow = "client_overflow"
	disconnected   = "disconnected"
)

// In a list of allowed error types, this stands for all.
const anyErrorType = "*"

// Expect says what each reply must hold, besides a payload that fits the phase.
type Expect struct {
	Header        string   `json:"header"`
	BodyContains  string   `json:"body_contains"`
	Status        int32    `json:"status"`
	EchoRequestID string   `json:"echo_request_id"`
	Errors        []string `json:"errors"`
	OnlyErrors    bool     `json:"only_errors"`
}

func (e Expect) allows(errorType string) bool {
	return slices.Contains(e.Errors, errorType) || slices.Contains(e.Errors, anyErrorType)
}

// A verdict is how a call ended. The zero value is success.
type verdict struct {
	errorType string
	wrong     bool
	detail    string
}

type checker struct {
	Expect
	phase                   pb.Phase
	headerName, headerValue string
	// Most policies answer a class alike each time, and comparing costs far less than decoding.
	knownGood atomic.Pointer[[]byte]
}

func newChecker(phase pb.Phase, expect Expect) (*checker, error) {
	name, value, ok := strings.Cut(expect.Header, "=")
	if expect.Header != "" && (!ok || name == "") {
		return nil, fmt.Errorf("the expected header %q is not name=value", expect.Header)
	}
	return &checker{Expect: expect, phase: phase, headerName: name, headerValue: value}, nil
}

func (c *checker) judge(result engine.Result) verdict {
	if result.Err != nil {
		return verdict{errorType: errorTypeOf(result.Err), detail: result.Err.Error()}
	}
	good := c.knownGood.Load()
	if good != nil && bytes.Equal(*good, result.Reply) {
		return verdict{}
	}
	var reply pb.StreamResponse
	if err := proto.Unmarshal(result.Reply, &reply); err != nil {
		return verdict{wrong: true, detail: err.Error()}
	}
	if failure := reply.GetError(); failure != nil {
		return verdict{errorType: cmp.Or(failure.ErrorType, "unspecified"), detail: failure.Message}
	}
	if err := c.inspect(&reply, result.ID); err != nil {
		return verdict{wrong: true, detail: err.Error()}
	}
	if good == nil && c.EchoRequestID == "" {
		kept := bytes.Clone(result.Reply)
		c.knownGood.Store(&kept)
	}
	return verdict{}
}

func (c *checker) inspect(reply *pb.StreamResponse, id engine.ID) error {
	action, err := engine.ActionOf(c.phase, reply)
	if err != nil {
		return err
	}
	headers, body := action.SetHeaders, action.Body
	// A refusal must not pass for the change that was expected.
	if c.Status != 0 {
		headers, body = action.Immediate.GetHeaders(), action.Immediate.GetBody().GetValue()
	}
	switch {
	case c.OnlyErrors:
		return errors.New("an action came where only errors were expected")
	case c.Status != 0 && action.Immediate.GetStatusCode() != c.Status:
		return fmt.Errorf("expected an immediate response of status %d, got %d", c.Status, action.Immediate.GetStatusCode())
	case c.Header != "" && !hasHeader(headers, c.headerName, c.headerValue):
		return fmt.Errorf("expected the header %s, got %v", c.Header, headers)
	case c.EchoRequestID != "" && !hasHeader(headers, c.EchoRequestID, id.Shared().String()):
		return fmt.Errorf("expected the header %s=%s, got %v", c.EchoRequestID, id.Shared(), headers)
	case !bytes.Contains(body, []byte(c.BodyContains)):
		return fmt.Errorf("expected a body with %q, got %.100q", c.BodyContains, body)
	}
	return nil
}

func hasHeader(headers map[string]string, name, value string) bool {
	for key, found := range headers {
		if found == value && strings.EqualFold(key, name) {
			return true
		}
	}
	return false
}

func errorTypeOf(err error) string {
	switch {
	case errors.Is(err, engine.ErrTimeout):
		return clientTimeout
	case errors.Is(err, engine.ErrDisconnected), errors.Is(err, engine.ErrClosed):
		return disconnected
	case errors.Is(err, engine.ErrMisaddressed):
		return "misaddressed"
	}
	return "grpc_" + status.Code(err).String()
}
