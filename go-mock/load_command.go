package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"policy-sidecar/go-mock/internal/load"
)

type loadFlags struct {
	*commandFlags
	plan        load.Plan
	class       load.Class
	mix, mode   string
	streams     int
	cancelGrace time.Duration
	json, quiet bool
}

func loadCommand(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	f := newLoadFlags(stderr)
	if err := f.completePlan(args); err != nil {
		return err
	}
	if !f.quiet {
		f.plan.Progress = stderr
	}
	report, err := load.Run(ctx, f.plan)
	if err != nil {
		return err
	}
	if f.json {
		err = json.NewEncoder(stdout).Encode(report)
	} else {
		err = report.WriteTable(stdout)
	}
	for _, failure := range report.Failures {
		fmt.Fprintln(stderr, "failed:", failure)
		err = errRunFailed
	}
	return err
}

func newLoadFlags(stderr io.Writer) *loadFlags {
	f := &loadFlags{commandFlags: newFlags("load", stderr)}
	class, plan := &f.class, &f.plan
	f.StringVar(&class.Policy, "policy", "", "the policy to call, as `NAME:v1`")
	f.Func("params", "its params, as a `JSON` object", func(text string) error { return json.Unmarshal([]byte(text), &class.Params) })
	f.StringVar(&class.Phase, "phase", "", "the `phase` to call (default request_headers, or request_body with --body-file)")
	f.StringVar(&class.BodyFile, "body-file", "", "the `file` with the body or chunk to send")
	f.StringVar(&class.Expect.Header, "expect-header", "", "a header that each reply must set, as `name=value`")
	f.StringVar(&f.mix, "mix", "", "a JSON `file` of classes, in place of --policy")

	f.IntVar(&plan.Callers, "callers", 50, "closed loop: callers that each wait for a reply before the next call")
	f.Float64Var(&plan.Rate, "rate", 0, "open loop: calls a second, whatever the replies do")
	f.StringVar(&plan.Arrivals, "arrivals", "poisson", "poisson, uniform or burst")
	f.IntVar(&plan.BurstSize, "burst-size", 100, "calls that are due at once in a burst")
	f.Int64Var(&plan.MaxInFlight, "max-in-flight", 200_000, "unanswered calls at which an open loop counts new ones as client_overflow")
	f.Uint64Var(&plan.Seed, "seed", 1, "seeds the arrivals and the draw of classes")

	f.DurationVar(&plan.Duration, "duration", 3*time.Second, "the measured window; with --count, only an upper bound, and none unless given")
	f.DurationVar(&plan.Warmup, "warmup", 0, "load before the window")
	f.Int64Var(&plan.Count, "count", 0, "stop after this many calls in all")
	f.DurationVar(&plan.Timeout, "timeout", 30*time.Second, "cancel a call after this long")
	f.DurationVar(&plan.Wait, "wait", 30*time.Second, "how long connecting and InitPolicy may take")

	f.StringVar(&f.mode, "mode", "stream", "stream, pool or unary")
	f.IntVar(&f.streams, "streams", 4, "streams in a pool")
	f.DurationVar(&plan.ReconnectEvery, "reconnect-every", 0, "drop the connection this often")
	f.DurationVar(&f.cancelGrace, "cancel-grace", 3*time.Second, "how long to wait for the replies that cancelled calls are owed")
	f.BoolVar(&plan.NoCancelReplies, "no-cancel-replies", false, "tolerate a server that never answers a cancelled call")
	f.Func("allow-errors", "error `types`, with commas, that do not fail the run", func(text string) error {
		plan.AllowErrors = append(plan.AllowErrors, strings.Split(text, ",")...)
		return nil
	})
	f.BoolVar(&f.json, "json", false, "print the figures as JSON")
	f.BoolVar(&f.quiet, "quiet", false, "print no progress")
	return f
}

func (f *loadFlags) completePlan(args []string) (err error) {
	plan := &f.plan
	if plan.Client, err = f.parse(args); err != nil {
		return err
	}
	plan.Client.CancelGrace = f.cancelGrace
	switch {
	case f.mode == "unary":
		plan.Client.Unary = true
	case f.mode == "pool" && f.streams > 0:
		plan.Client.Streams = f.streams
	case f.mode != "stream":
		return errors.New("--mode must be stream, unary, or pool with at least one stream")
	}
	if f.given("rate") && !f.given("callers") {
		plan.Callers = 0
	}
	if plan.Count > 0 && !f.given("duration") {
		plan.Duration = 0
	}
	plan.Classes, err = f.classes()
	return err
}

func (f *loadFlags) classes() ([]load.Class, error) {
	if f.mix == "" {
		if f.class.Policy == "" {
			return nil, errors.New("give --policy or --mix")
		}
		return []load.Class{f.class}, nil
	}
	for _, name := range []string{"policy", "params", "phase", "body-file", "expect-header"} {
		if f.given(name) {
			return nil, fmt.Errorf("--%s does not go with --mix: set it in a class", name)
		}
	}
	return load.ReadMix(f.mix)
}
