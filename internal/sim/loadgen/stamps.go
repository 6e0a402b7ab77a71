package loadgen

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
)

// A payload starts with a stamp: the mark, then the call's and the frame's
// numbers in base64.
const (
	stampMark = "CgLt"
	stampLen  = len(stampMark) + 16
)

// noiseShifts is how many frames in a row differ beyond their stamps.
const noiseShifts = 4099

// stamps makes and checks payloads: a stamp, then a stretch of noise that the
// stamp decides. The noise is in base64 already, so no frame is ever encoded.
// It is read-only, and shared by the calls of a run.
type stamps struct {
	noise   []byte
	bodyLen int
	tail    []byte // the padded last group of base64, if there is one
}

func newStamps(profile Profile, size int) *stamps {
	s := &stamps{bodyLen: size - stampLen}
	if profile != Plain {
		s.bodyLen = size/3*4 - stampLen
		s.tail = base64.StdEncoding.AppendEncode(nil, make([]byte, size%3))
	}
	raw := make([]byte, s.bodyLen+noiseShifts)
	_, _ = rand.Read(raw) // never fails
	s.noise = base64.StdEncoding.AppendEncode(nil, raw)
	return s
}

func (s *stamps) len() int { return stampLen + s.bodyLen + len(s.tail) }

func (s *stamps) body(call uint32, frame int64) []byte {
	return s.noise[(uint64(call)+uint64(frame))%noiseShifts:][:s.bodyLen]
}

func (s *stamps) append(b []byte, call uint32, frame int64) []byte {
	var numbers [12]byte
	binary.BigEndian.PutUint32(numbers[:], call)
	binary.BigEndian.PutUint64(numbers[4:], uint64(frame))
	b = base64.StdEncoding.AppendEncode(append(b, stampMark...), numbers[:])
	return append(append(b, s.body(call, frame)...), s.tail...)
}

// isEcho tells our payloads from a bot's own.
func isEcho(payload []byte) bool { return bytes.HasPrefix(payload, []byte(stampMark)) }

// check returns the number of an echoed frame, and whether it belongs to the
// call and has every byte right.
func (s *stamps) check(echo []byte, call uint32) (frame int64, intact bool) {
	if len(echo) != s.len() {
		return 0, false
	}
	var numbers [12]byte
	if n, err := base64.StdEncoding.Decode(numbers[:], echo[len(stampMark):stampLen]); err != nil || n != len(numbers) {
		return 0, false
	}
	frame = int64(binary.BigEndian.Uint64(numbers[4:]))
	return frame, binary.BigEndian.Uint32(numbers[:]) == call &&
		bytes.HasPrefix(echo[stampLen:], s.body(call, frame)) && bytes.HasSuffix(echo, s.tail)
}
