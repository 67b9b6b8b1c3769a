package engine

import (
	"slices"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
)

var rawMessages = grpc.ForceCodecV2(rawCodec{})

// rawCodec sends a *mem.BufferSlice as it is and receives into a reused *[]byte.
type rawCodec struct{}

// Name is empty so that the content type stays the engine's plain application/grpc.
func (rawCodec) Name() string { return "" }

func (rawCodec) Marshal(message any) (mem.BufferSlice, error) {
	return *message.(*mem.BufferSlice), nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, target any) error {
	buffer := target.(*[]byte)
	*buffer = slices.Grow((*buffer)[:0], data.Len())[:data.Len()]
	data.CopyTo(*buffer)
	return nil
}

// splitReply takes the request id out of an encoded StreamResponse. The id is nil if there is none.
func splitReply(reply []byte) (id, rest []byte) {
	for at := 0; at < len(reply); {
		number, kind, size := protowire.ConsumeField(reply[at:])
		if size < 0 {
			break
		}
		if number == requestIDField && kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(reply[at:])
			id, _ = protowire.ConsumeBytes(reply[at+tagSize:])
			if at == 0 {
				return id, reply[size:]
			}
			return id, slices.Concat(reply[:at], reply[at+size:])
		}
		at += size
	}
	return nil, reply
}

const pooledSize = 2048

// sendBuffers recycles request buffers without clearing them, which gRPC's own pool would do.
var sendBuffers bufferPool

type bufferPool struct{ pool sync.Pool }

func (p *bufferPool) Get(length int) *[]byte {
	if buffer, ok := p.pool.Get().(*[]byte); ok && cap(*buffer) >= length {
		*buffer = (*buffer)[:length]
		return buffer
	}
	buffer := make([]byte, length, max(length, pooledSize))
	return &buffer
}

func (p *bufferPool) Put(buffer *[]byte) { p.pool.Put(buffer) }
