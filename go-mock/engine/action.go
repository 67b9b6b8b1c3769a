package engine

import (
	"fmt"

	"google.golang.org/protobuf/types/known/wrapperspb"

	pb "policy-sidecar/go-mock/executorpb"
)

// Action is a reply in any phase, in one shape. Its zero value changes nothing.
type Action struct {
	Immediate     *pb.ImmediateResponse
	SetHeaders    map[string]string
	RemoveHeaders []string
	// Body replaces the body or chunk unless it is empty: the engine cannot tell empty from absent.
	Body      []byte
	Status    int32
	Routing   Routing // Nil outside the request's header and body phases.
	NeedsMore bool
	Terminate bool
}

// Routing is the part of an action that changes where a request goes.
type Routing interface {
	GetPath() *wrapperspb.StringValue
	GetHost() *wrapperspb.StringValue
	GetMethod() *wrapperspb.StringValue
	GetQueryParametersToAdd() map[string]*pb.StringList
	GetQueryParametersToRemove() []string
}

// ActionOf fails if the reply is an ExecutionError or its payload does not fit the phase.
func ActionOf(phase pb.Phase, reply *pb.StreamResponse) (Action, error) {
	var a Action
	var fits bool
	switch p := reply.Payload.(type) {
	case *pb.StreamResponse_Error:
		return a, fmt.Errorf("%s: %s", p.Error.GetErrorType(), p.Error.GetMessage())
	case *pb.StreamResponse_RequestHeaderAction:
		m := p.RequestHeaderAction.GetUpstreamRequestHeaderModifications()
		a = Action{SetHeaders: m.GetHeadersToSet(), RemoveHeaders: m.GetHeadersToRemove(), Routing: m}
		a.Immediate, fits = p.RequestHeaderAction.GetImmediateResponse(), phase == pb.Phase_PHASE_REQUEST_HEADERS
	case *pb.StreamResponse_RequestAction:
		m := p.RequestAction.GetUpstreamRequestModifications()
		a = Action{SetHeaders: m.GetHeadersToSet(), RemoveHeaders: m.GetHeadersToRemove(), Routing: m, Body: m.GetBody().GetValue()}
		a.Immediate, fits = p.RequestAction.GetImmediateResponse(), phase == pb.Phase_PHASE_REQUEST_BODY
	case *pb.StreamResponse_ResponseHeaderAction:
		m := p.ResponseHeaderAction.GetDownstreamResponseHeaderModifications()
		a = Action{SetHeaders: m.GetHeadersToSet(), RemoveHeaders: m.GetHeadersToRemove()}
		a.Immediate, fits = p.ResponseHeaderAction.GetImmediateResponse(), phase == pb.Phase_PHASE_RESPONSE_HEADERS
	case *pb.StreamResponse_ResponseAction:
		m := p.ResponseAction.GetDownstreamResponseModifications()
		a = Action{SetHeaders: m.GetHeadersToSet(), RemoveHeaders: m.GetHeadersToRemove(), Body: m.GetBody().GetValue(), Status: m.GetStatusCode().GetValue()}
		a.Immediate, fits = p.ResponseAction.GetImmediateResponse(), phase == pb.Phase_PHASE_RESPONSE_BODY
	case *pb.StreamResponse_NeedsMoreDecision:
		a.NeedsMore, fits = p.NeedsMoreDecision.GetNeedsMore(), isQuestion(phase)
	case *pb.StreamResponse_StreamingRequestAction:
		a.Body, fits = p.StreamingRequestAction.GetForwardRequestChunk().GetBody().GetValue(), phase == pb.Phase_PHASE_REQUEST_BODY_CHUNK
	case *pb.StreamResponse_StreamingResponseAction:
		a.Body, fits = p.StreamingResponseAction.GetForwardResponseChunk().GetBody().GetValue(), phase == pb.Phase_PHASE_RESPONSE_BODY_CHUNK
		if last := p.StreamingResponseAction.GetTerminateResponseChunk(); last != nil {
			a.Body, a.Terminate = last.GetBody().GetValue(), true
		}
	}
	if !fits {
		return Action{}, fmt.Errorf("the payload %T does not fit %v", reply.Payload, phase)
	}
	return a, nil
}
