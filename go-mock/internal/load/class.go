package load

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"policy-sidecar/go-mock/engine"
	pb "policy-sidecar/go-mock/executorpb"
)

var phases = map[string]pb.Phase{
	"request_headers":          pb.Phase_PHASE_REQUEST_HEADERS,
	"request_body":             pb.Phase_PHASE_REQUEST_BODY,
	"response_headers":         pb.Phase_PHASE_RESPONSE_HEADERS,
	"response_body":            pb.Phase_PHASE_RESPONSE_BODY,
	"needs_more_request_data":  pb.Phase_PHASE_NEEDS_MORE_REQUEST_DATA,
	"request_chunk":            pb.Phase_PHASE_REQUEST_BODY_CHUNK,
	"needs_more_response_data": pb.Phase_PHASE_NEEDS_MORE_RESPONSE_DATA,
	"response_chunk":           pb.Phase_PHASE_RESPONSE_BODY_CHUNK,
}

// A class is a Class made ready to run.
type class struct {
	Class
	label       uint16
	phase       pb.Phase
	timeout     time.Duration
	from, until time.Duration
	body        []byte
	checker     *checker
	instance    *engine.Instance
	template    *engine.Template
}

func newClasses(plan *Plan) ([]*class, error) {
	var classes []*class
	for i, spec := range plan.Classes {
		spec, err := spec.withDefaults(plan)
		c := &class{Class: spec, label: uint16(i)}
		if err == nil {
			err = c.resolve()
		}
		if err != nil {
			return nil, fmt.Errorf("class %q: %w", c.Name, err)
		}
		if slices.ContainsFunc(classes, func(other *class) bool { return other.Name == c.Name }) {
			return nil, fmt.Errorf("two classes are named %q", c.Name)
		}
		classes = append(classes, c)
	}
	return classes, nil
}

func (c *class) resolve() (err error) {
	// The chunk phases go by two names in the contract: the payload's and the enum's.
	if c.phase = phases[strings.Replace(c.Phase, "body_chunk", "chunk", 1)]; c.phase == 0 {
		return fmt.Errorf("phase %q is not one of %s", c.Phase, strings.Join(slices.Sorted(maps.Keys(phases)), ", "))
	}
	if c.timeout, err = time.ParseDuration(c.Timeout); err != nil || c.timeout <= 0 {
		return fmt.Errorf("timeout %q is not a duration above 0, such as 50ms", c.Timeout)
	}
	if c.from, err = time.ParseDuration(cmp.Or(c.From, "0s")); err != nil || c.from < 0 {
		return fmt.Errorf("from %q is not a duration, such as 2s", c.From)
	}
	if c.until, err = time.ParseDuration(cmp.Or(c.Until, unbounded.String())); err != nil || c.until <= c.from {
		return fmt.Errorf("until %q is not a duration that is longer than from", c.Until)
	}
	if c.BodyFile != "" {
		if c.body, err = os.ReadFile(c.BodyFile); err != nil {
			return err
		}
	}
	c.checker, err = newChecker(c.phase, c.Expect)
	return err
}

func (c *class) deploy(ctx context.Context, client *engine.Client) (err error) {
	route := proto.CloneOf(sampleRoute)
	route.RouteName = cmp.Or(c.Route, route.RouteName)
	if c.instance, err = client.InitPolicy(ctx, c.Policy, c.Params, route); err != nil {
		return err
	}
	marker := engine.RandomID()
	c.template, err = engine.NewTemplate(c.instance.Request(c.phase, c.sampleExchange(marker.String())), marker)
	return err
}
