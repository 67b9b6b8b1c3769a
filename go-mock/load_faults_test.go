package main

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	pb "policy-sidecar/go-mock/executorpb"
	"policy-sidecar/go-mock/internal/load"
	"policy-sidecar/go-mock/internal/testserver"
)

type replier = func(*pb.StreamResponse)

// lastOfTen echoes nine calls first, so a fault cannot hide behind good replies or the run's end.
func lastOfTen(misbehave testserver.Handler) testserver.Handler {
	var calls atomic.Int64
	return func(request *pb.StreamRequest, reply replier) {
		if calls.Add(1) == 10 {
			misbehave(request, reply)
		} else {
			testserver.Echo(request, reply)
		}
	}
}

func faultsOf(f load.Figures) string {
	return fmt.Sprintf("lost %d doubled %d unknown %d wrong %d", f.Lost, f.Doubled, f.Unknown, f.Wrong)
}

func TestOneBadReplyFailsTheRun(t *testing.T) {
	for want, misbehave := range map[string]testserver.Handler{
		"lost 0 doubled 1 unknown 0 wrong 0": func(request *pb.StreamRequest, reply replier) {
			reply(testserver.Empty(request))
			reply(testserver.Empty(request))
		},
		"lost 0 doubled 0 unknown 1 wrong 0": func(request *pb.StreamRequest, reply replier) {
			reply(&pb.StreamResponse{RequestId: request.SharedContext.RequestId})
			reply(testserver.Empty(request))
		},
		"lost 0 doubled 0 unknown 0 wrong 1": func(request *pb.StreamRequest, reply replier) {
			reply(&pb.StreamResponse{RequestId: request.RequestId, Payload: &pb.StreamResponse_ResponseAction{}})
		},
	} {
		server := testserver.Start(t, lastOfTen(misbehave))
		if got := faultsOf(runLoad(t, 1, server.Target, "--policy p:v1 --callers 1 --count 10").Figures); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestACancelledCallIsOwedOneReply(t *testing.T) {
	const flags = "--policy p:v1 --count 3 --timeout 200ms "
	silent := testserver.Start(t, testserver.Silent)
	if r := runLoad(t, 1, silent.Target, flags+"--allow-errors client_timeout --cancel-grace 50ms"); r.Lost != r.TotalCalls {
		t.Errorf("got %+v", r.Figures)
	}
	runLoad(t, 0, silent.Target, flags+"--allow-errors client_timeout --no-cancel-replies")
	polite := testserver.Start(t, func(request *pb.StreamRequest, reply replier) {
		if request.GetCancelExecution() != nil {
			reply(testserver.Failure(request, "cancelled"))
		}
	})
	for _, mode := range []string{"stream", "unary"} {
		if r := runLoad(t, 1, polite.Target, flags+"--mode "+mode); r.Lost+r.Doubled != 0 || r.ErrorTypes["client_timeout"] != 3 {
			t.Errorf("%s: got %+v", mode, r.Figures)
		}
	}
}

func TestOnlyAllowedErrorsPass(t *testing.T) {
	server := testserver.Start(t, func(request *pb.StreamRequest, reply replier) { reply(testserver.Failure(request, "overloaded")) })
	if r := runLoad(t, 1, server.Target, "--policy p:v1 --count 5"); r.Errors != 5 || r.ErrorTypes["overloaded"] != 5 || r.RPS != 0 {
		t.Errorf("got %+v", r.Figures)
	}
	runLoad(t, 0, server.Target, "--policy p:v1 --count 5 --allow-errors timeout,overloaded")
	for expect, code := range map[string]int{`"errors": ["overloaded"]`: 0, `"only_errors": true`: 0, `"errors": ["timeout"], "only_errors": true`: 1} {
		runLoad(t, code, server.Target, "--count 5 --mix "+writeFile(t, `{"classes": [{"policy": "p", "expect": {`+expect+`}}]}`))
	}
}

func TestEachUnmetExpectationIsWrong(t *testing.T) {
	server := testserver.Start(t, testserver.Echo)
	for _, expect := range []string{`"header": "a=b"`, `"body_contains": "a"`, `"status": 403`, `"echo_request_id": "a"`, `"only_errors": true`} {
		mix := writeFile(t, `{"classes": [{"policy": "p", "phase": "request_body", "expect": {`+expect+`}}]}`)
		if r := runLoad(t, 1, server.Target, "--count 3 --mix "+mix); r.Classes["p"].Wrong != 3 || r.TotalOK != 0 {
			t.Errorf("%s: got %+v", expect, r.Figures)
		}
	}
}

func TestAnActionMeantForAnotherCallIsWrong(t *testing.T) {
	var first atomic.Value
	server := testserver.Start(t, func(request *pb.StreamRequest, reply replier) {
		first.CompareAndSwap(nil, request.SharedContext.RequestId)
		reply(replyFrom(t, request, `"requestHeaderAction": {"upstreamRequestHeaderModifications": {"headersToSet": {"x-id": "`+first.Load().(string)+`"}}}`))
	})
	mix := writeFile(t, `{"classes": [{"policy": "p", "expect": {"echo_request_id": "x-id"}}]}`)
	if r := runLoad(t, 1, server.Target, "--count 5 --mix "+mix); r.TotalOK != 1 || r.Wrong != 4 {
		t.Errorf("got %+v", r.Figures)
	}
}

func TestDroppedConnectionsLoseNoCall(t *testing.T) {
	for _, mode := range []string{"stream", "pool", "unary"} {
		server := testserver.Start(t, testserver.Silent)
		r := runLoad(t, 0, server.Target, "--policy p:v1 --callers 5 --count 10 --duration 1m --reconnect-every 50ms --mode "+mode)
		if r.ErrorTypes["disconnected"] != 10 || r.TotalCalls != 10 || server.Inits.Load() != 1 {
			t.Errorf("%s: got %+v", mode, r.Figures)
		}
	}
}

func TestAnOpenLoopIsBounded(t *testing.T) {
	server := testserver.Start(t, testserver.Delayed(300*time.Millisecond))
	r := runLoad(t, 1, server.Target, "--policy p:v1 --rate 1000 --arrivals burst --count 100 --max-in-flight 10")
	if overflow := r.ErrorTypes["client_overflow"]; overflow != r.Unsent || overflow+r.TotalOK != 100 {
		t.Errorf("got %+v", r.Figures)
	}
}
