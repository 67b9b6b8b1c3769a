package engine

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	pb "policy-sidecar/go-mock/executorpb"
	"policy-sidecar/go-mock/internal/testserver"
)

func connect(t *testing.T, options Options) *Client {
	client, err := New(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close() })
	return client
}

func headerCall(name string) *pb.StreamRequest {
	return (&Instance{ID: "instance", Name: name, route: "route"}).Request(pb.Phase_PHASE_REQUEST_HEADERS, &Exchange{})
}

func TestRepliesInReverseOrderReachTheirCallers(t *testing.T) {
	const callers = 20
	var held []*pb.StreamRequest
	server := testserver.Start(t, func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		if held = append(held, request); len(held) == callers {
			for i := callers - 1; i >= 0; i-- {
				reply(testserver.Failure(held[i], held[i].PolicyName))
			}
		}
	})
	client := connect(t, Options{Target: server.Target})
	var all sync.WaitGroup
	for i := range callers {
		all.Go(func() {
			name := strings.Repeat("p", i+1)
			if reply, err := client.Execute(t.Context(), headerCall(name)); reply.GetError().GetErrorType() != name {
				t.Errorf("%s got %v, %v", name, reply, err)
			}
		})
	}
	all.Wait()
	if n := server.Streams.Load(); n != 1 {
		t.Errorf("%d streams were opened", n)
	}
}

func TestAnAbandonedCallIsCancelledUnderItsID(t *testing.T) {
	ctx, abandon := context.WithCancel(t.Context())
	seen := make(chan *pb.StreamRequest, 2)
	server := testserver.Start(t, func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		seen <- request
		abandon()
		if request.GetCancelExecution() != nil {
			reply(testserver.Failure(request, "cancelled"))
		}
	})
	client := connect(t, Options{Target: server.Target, CancelGrace: time.Minute, OnFault: func(f Fault, _ uint16) { t.Errorf("fault %v", f) }})
	if _, err := client.Execute(ctx, headerCall("p")); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	call, cancel := <-seen, <-seen
	if cancel.RequestId != call.RequestId || cancel.ExecutionMetadata.Phase != pb.Phase_PHASE_CANCEL ||
		cancel.GetCancelExecution().TargetPhase != pb.Phase_PHASE_REQUEST_HEADERS {
		t.Errorf("the cancel was %v", cancel)
	}
	client.Settle()
}

func TestAReplyAbove4MiBEndsTheStreamButNotTheClient(t *testing.T) {
	server := testserver.Start(t, func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		reply(testserver.Failure(request, strings.Repeat(request.PolicyName, 1<<20)))
	})
	client := connect(t, Options{Target: server.Target})
	if _, err := client.Execute(t.Context(), headerCall("four")); !errors.Is(err, ErrDisconnected) {
		t.Errorf("got %v", err)
	}
	if _, err := client.Execute(t.Context(), headerCall("two")); err != nil {
		t.Error(err)
	}
}

func TestACallWaitsForARestartedServer(t *testing.T) {
	server := testserver.Start(t, testserver.Echo)
	client := connect(t, Options{Target: server.Target})
	if _, err := client.InitPolicy(t.Context(), "p:v1", nil, nil); err != nil {
		t.Fatal(err)
	}
	server.Stop()
	server.Resume()
	_, err := client.Execute(t.Context(), headerCall("p"))
	for errors.Is(err, ErrDisconnected) { // It went out before the client noticed the stop.
		_, err = client.Execute(t.Context(), headerCall("p"))
	}
	if err != nil || server.Inits.Load() != 1 {
		t.Errorf("got %v after %d InitPolicy calls", err, server.Inits.Load())
	}
}

func TestCallsTimeOutWhileTheServerDoesNotRead(t *testing.T) {
	server := testserver.Start(t, func(*pb.StreamRequest, func(*pb.StreamResponse)) { <-t.Context().Done() })
	client := connect(t, Options{Target: server.Target, Timeout: 20 * time.Millisecond})
	for range 10 {
		if _, err := client.Execute(t.Context(), headerCall(strings.Repeat("p", 1<<20))); !errors.Is(err, ErrTimeout) {
			t.Fatal(err)
		}
	}
}

func TestCloseEndsWaitingCallsAndRefusesNewOnes(t *testing.T) {
	for _, unary := range []bool{false, true} {
		server := testserver.Start(t, testserver.Silent)
		server.Stop()
		client := connect(t, Options{Target: server.Target, Unary: unary})
		template, _ := singleUse(headerCall("p"))
		var result Result
		call := Call{Template: template, Deadline: time.Now().Add(time.Hour), Done: func(r Result) { result = r }}
		client.Start(call)
		client.Close()
		if err := client.Start(call); result.Err == nil || err != ErrClosed {
			t.Errorf("unary %v: the waiting call got %v, and the new one %v", unary, result.Err, err)
		}
	}
}

func TestATemplateEncodesWhatProtobufWould(t *testing.T) {
	for _, size := range []int{10, 1 << 20} {
		build := func(sharedID ID) *pb.StreamRequest {
			request := &pb.DownstreamRequest{Headers: Headers(map[string][]string{"X-Request-Id": {sharedID.String()}, "a": {"b"}})}
			return (&Instance{ID: "instance", route: "route"}).Request(pb.Phase_PHASE_REQUEST_BODY, &Exchange{
				Shared: &pb.SharedContext{RequestId: sharedID.String()}, Request: request, Original: request,
				RequestBody: &pb.Body{Content: make([]byte, size)},
			})
		}
		marker, f := RandomID(), &flight{number: 7, Call: Call{Deadline: time.Now()}}
		id := newIDSource().of(f)
		template, _ := NewTemplate(build(marker), marker)
		var got pb.StreamRequest
		if err := proto.Unmarshal(template.encode(f, id).Materialize(), &got); err != nil {
			t.Fatal(err)
		}
		want := build(id.Shared())
		want.RequestId, want.ExecutionMetadata.Deadline = id.String(), got.ExecutionMetadata.Deadline
		if !proto.Equal(&got, want) || !got.ExecutionMetadata.Deadline.AsTime().Equal(f.Deadline) {
			t.Errorf("a body of %d bytes was encoded differently", size)
		}
	}
}

func TestTheRequestIDMayComeLast(t *testing.T) {
	payload, _ := proto.Marshal(testserver.Empty(headerCall("p")))
	want := RandomID()
	if id, rest := splitReply(appendID(payload, want)); string(id) != want.String() || string(rest) != string(payload) {
		t.Errorf("got %q and %q", id, rest)
	}
}
