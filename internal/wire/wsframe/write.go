package wsframe

import (
	"crypto/rand"
	"encoding/binary"
	"math"
	"strings"
)

// Close codes.
const (
	Normal          = 1000
	GoingAway       = 1001
	NoStatus        = 1005 // never sent: the close frame had no code
	Abnormal        = 1006 // never sent: there was no close frame
	PolicyViolation = 1008
	InternalError   = 1011
	BadGateway      = 1014
)

// MaxClosePayload is the most that a close frame holds.
const MaxClosePayload = maxShortLength

const codeSize = 2

// ParseClose reads the unmasked payload of a close frame.
func ParseClose(payload []byte) (code int, reason string) {
	if len(payload) < codeSize {
		return NoStatus, ""
	}
	return int(binary.BigEndian.Uint16(payload)), string(payload[codeSize:])
}

// AppendFrame appends a whole message or control frame for a client.
func AppendFrame(dst []byte, opcode Opcode, payload []byte) []byte {
	switch dst = append(dst, finalBit|byte(opcode)); {
	case len(payload) <= maxShortLength:
		dst = append(dst, byte(len(payload)))
	case len(payload) <= math.MaxUint16:
		dst = binary.BigEndian.AppendUint16(append(dst, length16), uint16(len(payload)))
	default:
		dst = binary.BigEndian.AppendUint64(append(dst, length64), uint64(len(payload)))
	}
	return append(dst, payload...)
}

// AppendClose appends a close frame, with as much of the reason as fits. A frame
// for a server must be masked, and one for a client must not.
func AppendClose(dst []byte, code int, reason string, masked bool) []byte {
	reason = strings.ToValidUTF8(reason[:min(len(reason), MaxClosePayload-codeSize)], "")
	payload := append(binary.BigEndian.AppendUint16(nil, uint16(code)), reason...)
	if !masked {
		return AppendFrame(dst, Close, payload)
	}
	var mask [4]byte
	_, _ = rand.Read(mask[:]) // never fails
	applyMask(payload, binary.BigEndian.Uint32(mask[:]))
	dst = append(append(dst, finalBit|byte(Close), maskedBit|byte(len(payload))), mask[:]...)
	return append(dst, payload...)
}
