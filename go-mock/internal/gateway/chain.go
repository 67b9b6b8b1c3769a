package gateway

import (
	"context"
	"fmt"

	"policy-sidecar/go-mock/engine"
	pb "policy-sidecar/go-mock/executorpb"
	"policy-sidecar/go-mock/internal/strictjson"
)

// Attachment is one policy of a chain.
type Attachment struct {
	Policy string         `json:"policy"`
	Params map[string]any `json:"params"`
}

// ReadChain reads the policies of a chain file, in the order in which a request meets them.
func ReadChain(path string) ([]Attachment, error) {
	var chain struct {
		Policies []Attachment `json:"policies"`
	}
	if err := strictjson.ReadFile(path, &chain); err != nil {
		return nil, err
	}
	for i, attachment := range chain.Policies {
		if attachment.Policy == "" {
			return nil, fmt.Errorf("%s: entry %d names no policy", path, i+1)
		}
	}
	return chain.Policies, nil
}

var route = &pb.PolicyMetadata{RouteName: "*|/*|*", ApiId: "mock", ApiName: "mock", ApiVersion: "v1", AttachedTo: "route"}

// A side is the part of the chain that sees requests, or responses, in the order of its calls.
type side struct {
	headers, body []*engine.Instance
	// One policy that needs the whole body makes all of them get it whole.
	mustBuffer bool
}

func (s *side) add(instance *engine.Instance, headers pb.HeaderProcessingMode, body pb.BodyProcessingMode) {
	if headers == pb.HeaderProcessingMode_HEADER_PROCESSING_MODE_PROCESS {
		s.headers = append(s.headers, instance)
	}
	if body != pb.BodyProcessingMode_BODY_PROCESSING_MODE_SKIP {
		s.body = append(s.body, instance)
	}
	s.mustBuffer = s.mustBuffer || body == pb.BodyProcessingMode_BODY_PROCESSING_MODE_BUFFER
}

func (g *Gateway) deploy(ctx context.Context, chain []Attachment) error {
	for _, attachment := range chain {
		instance, err := g.client.InitPolicy(ctx, attachment.Policy, attachment.Params, route)
		if err != nil {
			return err
		}
		g.instances = append(g.instances, instance)
		if err := instance.CheckMode(); err != nil {
			return err
		}
	}
	for i, forward := range g.instances {
		backward := g.instances[len(g.instances)-1-i]
		g.request.add(forward, forward.Mode.RequestHeaderMode, forward.Mode.RequestBodyMode)
		g.response.add(backward, backward.Mode.ResponseHeaderMode, backward.Mode.ResponseBodyMode)
	}
	return nil
}
