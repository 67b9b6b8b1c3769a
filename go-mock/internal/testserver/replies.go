package testserver

import (
	"time"

	pb "policy-sidecar/go-mock/executorpb"
)

// Echo answers each call at once with an empty action.
func Echo(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
	if request.GetCancelExecution() == nil {
		reply(Empty(request))
	}
}

// Delayed is Echo after a delay, for any number of calls at once.
func Delayed(delay time.Duration) Handler {
	return func(request *pb.StreamRequest, reply func(*pb.StreamResponse)) {
		time.AfterFunc(delay, func() { Echo(request, reply) })
	}
}

// Silent never answers.
func Silent(*pb.StreamRequest, func(*pb.StreamResponse)) {}

// Failure is an ExecutionError of the given type.
func Failure(request *pb.StreamRequest, errorType string) *pb.StreamResponse {
	return &pb.StreamResponse{RequestId: request.RequestId, Payload: &pb.StreamResponse_Error{Error: &pb.ExecutionError{ErrorType: errorType}}}
}

// Empty is a reply that fits the request's phase and changes nothing.
func Empty(request *pb.StreamRequest) *pb.StreamResponse {
	reply := &pb.StreamResponse{RequestId: request.RequestId}
	switch request.Payload.(type) {
	case *pb.StreamRequest_RequestHeaders:
		reply.Payload = &pb.StreamResponse_RequestHeaderAction{}
	case *pb.StreamRequest_RequestBody:
		reply.Payload = &pb.StreamResponse_RequestAction{}
	case *pb.StreamRequest_ResponseHeaders:
		reply.Payload = &pb.StreamResponse_ResponseHeaderAction{}
	case *pb.StreamRequest_ResponseBody:
		reply.Payload = &pb.StreamResponse_ResponseAction{}
	case *pb.StreamRequest_RequestChunk:
		reply.Payload = &pb.StreamResponse_StreamingRequestAction{}
	case *pb.StreamRequest_ResponseChunk:
		reply.Payload = &pb.StreamResponse_StreamingResponseAction{}
	default:
		reply.Payload = &pb.StreamResponse_NeedsMoreDecision{}
	}
	return reply
}
