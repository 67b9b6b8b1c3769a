package engine

import (
	"bytes"
	"slices"
	"time"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "policy-sidecar/go-mock/executorpb"
)

// The field numbers that are written by hand.
const (
	requestIDField, executionMetadataField = 1, 7 // StreamRequest; the first also in StreamResponse
	phaseField, deadlineField              = 1, 2 // ExecutionMetadata
	secondsField, nanosField               = 1, 2 // Timestamp
)

const (
	maxVariants     = 256
	maxVariantBytes = 16 << 20
	maxCopiedBytes  = 16 << 10
	// Room for the request id, the deadline, and the tags and lengths around them.
	perCallBytes = 80
)

// Template is a request that is encoded ahead, so a call only adds its ids and its deadline.
type Template struct {
	variants     []variant
	size         int
	phase        pb.Phase
	metadataRest []byte
	cancel       *pb.StreamRequest
}

// A variant is one encoding: the fields before and after execution_metadata, each cut wherever
// the shared request id belongs.
type variant struct{ head, payload [][]byte }

// NewTemplate encodes a request many times over, since the engine's map order varies by call.
// Each call replaces the text of marker, wherever it occurs, with its own ID.Shared().
func NewTemplate(request *pb.StreamRequest, marker ID) (*Template, error) {
	variants := min(max(maxVariantBytes/(proto.Size(request)+1), 2), maxVariants)
	return newTemplate(request, variants, func(encoded []byte) [][]byte { return bytes.Split(encoded, marker[:]) })
}

func singleUse(request *pb.StreamRequest) (*Template, error) {
	return newTemplate(request, 1, func(encoded []byte) [][]byte { return [][]byte{encoded} })
}

func newTemplate(r *pb.StreamRequest, variants int, cut func([]byte) [][]byte) (*Template, error) {
	metadata := r.GetExecutionMetadata()
	rest, err := proto.Marshal(&pb.ExecutionMetadata{Trace: metadata.GetTrace(), RouteName: metadata.GetRouteName()})
	if err != nil {
		return nil, err
	}
	t := &Template{phase: metadata.GetPhase(), metadataRest: rest, cancel: cancelOf(r)}
	for range variants {
		head, err := proto.Marshal(&pb.StreamRequest{
			InstanceId: r.InstanceId, PolicyName: r.PolicyName, PolicyVersion: r.PolicyVersion,
			Params: r.Params, SharedContext: r.SharedContext,
		})
		if err != nil {
			return nil, err
		}
		payload, err := proto.Marshal(&pb.StreamRequest{Payload: r.Payload})
		if err != nil {
			return nil, err
		}
		t.size = len(head) + len(rest) + len(payload) + perCallBytes
		t.variants = append(t.variants, variant{cut(head), cut(payload)})
	}
	return t, nil
}

func cancelOf(r *pb.StreamRequest) *pb.StreamRequest {
	metadata := r.GetExecutionMetadata()
	return &pb.StreamRequest{
		InstanceId: r.InstanceId, PolicyName: r.PolicyName, PolicyVersion: r.PolicyVersion,
		ExecutionMetadata: &pb.ExecutionMetadata{Phase: pb.Phase_PHASE_CANCEL, RouteName: metadata.GetRouteName()},
		Payload: &pb.StreamRequest_CancelExecution{CancelExecution: &pb.CancelExecutionPayload{
			TargetPhase: metadata.GetPhase(), Reason: "the caller stopped waiting",
		}},
	}
}

func (t *Template) encode(f *flight, id ID) mem.BufferSlice {
	v, shared := t.variants[f.number%uint64(len(t.variants))], id.Shared()
	pooled := sendBuffers.Get(min(t.size, maxCopiedBytes))
	b := appendID((*pooled)[:0], id)
	b = appendJoined(b, v.head, shared[:])
	b = t.appendMetadata(b, f.Deadline)
	if t.size <= maxCopiedBytes {
		*pooled = appendJoined(b, v.payload, shared[:])
		return mem.BufferSlice{mem.NewBuffer(pooled, &sendBuffers)}
	}
	// All calls share a large payload, so a backlog of them takes little memory.
	*pooled = b
	out := mem.BufferSlice{mem.NewBuffer(pooled, &sendBuffers), mem.SliceBuffer(v.payload[0])}
	for _, piece := range v.payload[1:] {
		out = append(out, mem.SliceBuffer(slices.Clone(shared[:])), mem.SliceBuffer(piece))
	}
	return out
}

func (t *Template) encodeCancel(id ID) mem.BufferSlice {
	// This cannot fail: the same strings were encoded for the call.
	b, _ := proto.MarshalOptions{}.MarshalAppend(appendID(nil, id), t.cancel)
	return mem.BufferSlice{mem.SliceBuffer(b)}
}

func (t *Template) appendMetadata(b []byte, deadline time.Time) []byte {
	var stampSpace, fieldSpace [32]byte
	fields := appendNumber(fieldSpace[:0], phaseField, uint64(t.phase))
	// The engine asks needs_more outside any request's context, so those calls state no deadline.
	if !isQuestion(t.phase) {
		stamp := appendNumber(stampSpace[:0], secondsField, uint64(deadline.Unix()))
		stamp = appendNumber(stamp, nanosField, uint64(deadline.Nanosecond()))
		fields = protowire.AppendBytes(protowire.AppendTag(fields, deadlineField, protowire.BytesType), stamp)
	}
	b = protowire.AppendTag(b, executionMetadataField, protowire.BytesType)
	b = protowire.AppendVarint(b, uint64(len(fields)+len(t.metadataRest)))
	return append(append(b, fields...), t.metadataRest...)
}

func appendID(b []byte, id ID) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, requestIDField, protowire.BytesType), id[:])
}

func appendNumber(b []byte, field protowire.Number, value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), value)
}

func appendJoined(b []byte, pieces [][]byte, between []byte) []byte {
	b = append(b, pieces[0]...)
	for _, piece := range pieces[1:] {
		b = append(append(b, between...), piece...)
	}
	return b
}
