package engine

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"sync/atomic"
)

// ID is a request id in the shape of the engine's UUIDs: a random prefix, a label and a serial
// number. Counting tells a doubled reply from an unknown one with no record of past calls.
type ID [36]byte

const labelAt, numberAt = 19, 24

// RandomID returns a version 4 UUID.
func RandomID() (id ID) {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	copy(id[:], fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:]))
	return id
}

func (id ID) String() string { return string(id[:]) }

// Shared is the shared-context request id that a Template sends with this call.
// It differs from the call's id, so a server cannot confuse the two unnoticed.
func (id ID) Shared() ID {
	id[0] = 'e'
	return id
}

type idSource struct {
	base   ID
	issued atomic.Uint64
}

func newIDSource() *idSource {
	s := &idSource{base: RandomID()}
	s.base[0] = 'c'
	return s
}

func (s *idSource) next() uint64 { return s.issued.Add(1) }

func (s *idSource) of(f *flight) ID {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], uint64(f.Label)<<48|f.number)
	id := s.base
	hex.Encode(id[labelAt:], raw[:2])
	hex.Encode(id[numberAt:], raw[2:])
	return id
}

// parse fails for an id that this source has not issued.
func (s *idSource) parse(id []byte) (number uint64, label uint16, ok bool) {
	if len(id) != len(s.base) || !bytes.HasPrefix(id, s.base[:labelAt]) {
		return 0, 0, false
	}
	var raw [8]byte
	_, labelErr := hex.Decode(raw[:2], id[labelAt:numberAt-1])
	_, numberErr := hex.Decode(raw[2:], id[numberAt:])
	both := binary.BigEndian.Uint64(raw[:])
	number, label = both&(1<<48-1), uint16(both>>48)
	return number, label, labelErr == nil && numberErr == nil && number > 0 && number <= s.issued.Load()
}
