package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	pb "policy-sidecar/go-mock/executorpb"
	"policy-sidecar/go-mock/internal/testserver"
)

// These tests assert only what a busy machine cannot change: it adds latency and takes throughput.

func TestAClosedLoopAgainstAKnownDelay(t *testing.T) {
	for mode, streams := range map[string]int64{"stream": 1, "pool": 4, "unary": 0} {
		t.Run(mode, func(t *testing.T) {
			server := testserver.Start(t, testserver.Delayed(20*time.Millisecond))
			r := runLoad(t, 0, server.Target, "--policy p:v1 --callers 10 --count 100 --mode "+mode)
			// By Little's law, ten callers have at most ten calls under way.
			underWay := r.RPS * r.MeanMs / 1000
			if r.P50Ms < 20 || r.RPS > 500 || underWay > 10.01 || underWay < 2 || r.TotalCalls != 100 || r.TotalOK != 100 {
				t.Errorf("got %+v", r.Figures)
			}
			if server.Streams.Load() != streams || server.Inits.Load() != 1 || server.Destroys.Load() != 0 {
				t.Errorf("%d streams, %d inits, %d destroys", server.Streams.Load(), server.Inits.Load(), server.Destroys.Load())
			}
		})
	}
}

func TestAnOpenLoopKeepsItsRateAndCountsTheQueue(t *testing.T) {
	server := testserver.Start(t, func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		time.Sleep(4 * time.Millisecond)
		testserver.Echo(request, reply)
	})
	r := runLoad(t, 0, server.Target, "--policy p:v1 --rate 500 --arrivals uniform --warmup 99ms --duration 200ms")
	// Call n is due at 2n ms and cannot end before 4n ms. The measured calls are 50 to 149.
	if r.Calls != 100 || r.TotalCalls != 150 || r.P50Ms < 198 || r.MaxMs < 298 || r.RPS > 255 || r.DurationS != 0.2 || len(r.Timeline) != 2 {
		t.Errorf("got %+v", r.Figures)
	}
}

func TestAClassMayHaveARouteAndAPartOfTheRun(t *testing.T) {
	server := testserver.Start(t, func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		if request.ExecutionMetadata.RouteName == "late" {
			time.Sleep(5 * time.Millisecond)
			testserver.Echo(request, reply)
		}
	})
	mix := filepath.Join(t.TempDir(), "mix.json")
	class := `{"policy": "p:v1", "route": "late", "rate": 100, "arrivals": "uniform", "from": "100ms", "until": "195ms"}`
	if err := os.WriteFile(mix, []byte(`{"classes": [`+class+`]}`), 0o600); err != nil {
		t.Fatal(err)
	}
	r := runLoad(t, 0, server.Target, "--duration 300ms --mix "+mix)
	if slowest := r.SlowestMs; r.TotalOK != 10 || len(slowest) != 3 || slowest[0] != 0 || slowest[1] < 5 || slowest[2] != 0 {
		t.Errorf("got %+v", r.Figures)
	}
}

func TestAMixHasFiguresForEachClass(t *testing.T) {
	server := testserver.Start(t, func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		testserver.Delayed(time.Duration(request.Params.Fields["ms"].GetNumberValue())*time.Millisecond)(request, reply)
	})
	mix := writeFile(t, `{"classes": [
		{"name": "slow", "policy": "p:v1", "params": {"ms": 50}, "rate": 100, "arrivals": "burst", "burst_size": 7},
		{"name": "a", "policy": "p:v1", "weight": 3}, {"name": "b", "policy": "p:v1", "weight": 1}]}`)
	r := runLoad(t, 0, server.Target, "--rate 1000 --arrivals uniform --duration 199500us --mix "+mix)
	slow, a, b := r.Classes["slow"], r.Classes["a"], r.Classes["b"]
	if slow.Calls != 21 || slow.P50Ms < 50 || a.Calls+b.Calls != 200 || a.Calls < 2*b.Calls || r.Calls != 221 || server.Inits.Load() != 3 {
		t.Errorf("got %+v", r.Classes)
	}
}

func TestCallsLookLikeTheEngines(t *testing.T) {
	var mu sync.Mutex
	ids := map[string]bool{}
	server := testserver.Start(t, func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		mu.Lock()
		defer mu.Unlock()
		ids[request.RequestId], ids[request.SharedContext.RequestId] = true, true
		left := time.Until(request.ExecutionMetadata.Deadline.AsTime())
		if size := proto.Size(request); size < 880 || size > 1000 || left < time.Minute || len(request.Params.Fields) != 2 {
			t.Errorf("%d bytes: %v", size, request)
		}
		testserver.Echo(request, reply)
	})
	runLoad(t, 0, server.Target, `--policy p:v1 --params {"a":1} --count 300 --timeout 1h`)
	if mu.Lock(); len(ids) != 600 {
		t.Errorf("%d distinct ids", len(ids))
	}
}

func TestAnInterruptedRunStillReports(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	server := testserver.Start(t, func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		interrupt()
		testserver.Echo(request, reply)
	})
	var table bytes.Buffer
	args := strings.Fields("load --policy p:v1 --rate 0.001 --arrivals uniform --duration 1h --target " + server.Target)
	if code := run(ctx, args, &table, io.Discard); code != 0 {
		t.Errorf("exit code %d", code)
	}
	wantContains(t, table.String(), "p99 ms", "p:v1")
}

func TestUnusableInputIsExplained(t *testing.T) {
	server := testserver.Start(t, testserver.Echo)
	server.Stop()
	for flags, want := range map[string]string{
		"":                                "--policy or --mix",
		"--policy p --callers 2 --rate 5": "either callers or rate",
		"--policy p --rate NaN":           "rate must be",
		"--policy p --phase nap":          "request_headers",
		"--policy p --params [1]":         "-params",
		"--policy p --duration 0":         "a duration or a count",
		"--policy p --mode pigeon":        "--mode",
		"--policy p --expect-header x":    "name=value",
		"--policy p --wait 50ms":          "InitPolicy",
		"--mix " + writeFile(t, `{"classes": [{"polcy": "p"}]}`):                   "polcy",
		"--mix " + writeFile(t, `{"classes": [{"policy": "p"}, {"policy": "p"}]}`): "two classes",
	} {
		var stderr bytes.Buffer
		if code := run(t.Context(), strings.Fields("load --target "+server.Target+" "+flags), io.Discard, &stderr); code != exitUnusable {
			t.Errorf("%s: exit code %d", flags, code)
		}
		wantContains(t, stderr.String(), want)
	}
}
