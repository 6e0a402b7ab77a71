// Package wsframe finds the frames of a WebSocket stream (RFC 6455) as it passes,
// without holding or changing any of it. It also writes the few frames that are our own.
package wsframe

import (
	"encoding/binary"
	"math/bits"
)

// Opcode is the kind of a message or of a control frame.
type Opcode byte

// The opcodes. A continuation frame is reported with its message's.
const (
	Unknown Opcode = 0 // the header is not complete, or the stream is lost
	Text    Opcode = 1
	Binary  Opcode = 2
	Close   Opcode = 8
	Ping    Opcode = 9
	Pong    Opcode = 10

	continuation Opcode = 0
)

// IsData reports whether o is that of a message.
func (o Opcode) IsData() bool { return o == Text || o == Binary }

func (o Opcode) isControl() bool { return o >= Close && o <= Pong }

// The fields of a header's first two bytes.
const (
	finalBit     = 0x80
	reservedBits = 0x70
	opcodeBits   = 0x0f
	maskedBit    = 0x80
	lengthBits   = 0x7f

	maxShortLength = 125 // which is also the most that a control frame holds
	length16       = 126
	length64       = 127
)

// Piece is a run of bytes that lies within one frame.
type Piece struct {
	Size    int // of header and payload together
	Opcode  Opcode
	Encoded bool // by an extension, such as permessage-deflate
	Begins  bool // it completes the first header of a message or control frame
	Ends    bool // it completes a message or control frame

	payload []byte
	mask    uint32 // its top byte is for the first byte of payload
}

// AppendPayload appends the unmasked payload to dst, until dst holds limit bytes.
func (p Piece) AppendPayload(dst []byte, limit int) []byte {
	start := len(dst)
	dst = append(dst, p.payload[:min(len(p.payload), max(limit-start, 0))]...)
	applyMask(dst[start:], p.mask)
	return dst
}

// Take removes the start of the payload, and returns it unmasked, which may be in buffer.
// It returns nothing once the payload is used up.
func (p *Piece) Take(buffer []byte) []byte {
	n := min(len(p.payload), len(buffer))
	taken := p.payload[:n]
	if p.mask != 0 {
		taken = buffer[:copy(buffer, taken)]
		applyMask(taken, p.mask)
	}
	p.payload, p.mask = p.payload[n:], bits.RotateLeft32(p.mask, n%4*8)
	return taken
}

func applyMask(p []byte, mask uint32) {
	for twice := uint64(mask)<<32 | uint64(mask); len(p) >= 8; p = p[8:] {
		binary.BigEndian.PutUint64(p, binary.BigEndian.Uint64(p)^twice)
	}
	for i := range p {
		mask = bits.RotateLeft32(mask, 8)
		p[i] ^= byte(mask)
	}
}

// field is the part of a frame that comes next.
type field uint8

const (
	firstByte field = iota
	secondByte
	restOfHeader
	payload
	lost
)

// Follower follows one direction of a stream. Its zero value is at the start.
type Follower struct {
	left        uint64 // of the payload
	mask        uint32
	next        field
	frame       byte // the first byte of this frame
	message     byte // and of the unfinished message, or zero
	lengthBytes uint8
	maskBytes   uint8
}

// InFrame reports whether a frame has begun and not ended.
func (f *Follower) InFrame() bool { return f.next != firstByte && f.next != lost }

// InMessage reports whether a data message has begun and not ended.
func (f *Follower) InMessage() bool { return f.message != 0 }

// Lost reports whether the stream has stopped making sense. That is final.
func (f *Follower) Lost() bool { return f.next == lost }

// Next takes the bytes at the start of p that belong to one frame. Once the
// stream is lost it takes them all.
func (f *Follower) Next(p []byte) Piece {
	header := 0
	for ; f.next < payload && header < len(p); header++ {
		f.readHeader(p[header])
	}
	if f.next != payload {
		return Piece{Size: len(p)}
	}

	n := int(min(f.left, uint64(len(p)-header)))
	kind := f.frame
	if Opcode(kind&opcodeBits) == continuation {
		kind = f.message
	}
	piece := Piece{
		Size: header + n, Opcode: Opcode(kind & opcodeBits), Encoded: kind&reservedBits != 0,
		Begins:  header > 0 && Opcode(f.frame&opcodeBits) != continuation,
		payload: p[header : header+n], mask: f.mask,
	}
	f.left -= uint64(n)
	f.mask = bits.RotateLeft32(f.mask, n%4*8)
	if f.left == 0 {
		f.next, piece.Ends = firstByte, f.frame&finalBit != 0
		if piece.Ends && piece.Opcode.IsData() {
			f.message = 0
		}
	}
	return piece
}

func (f *Follower) readHeader(b byte) {
	switch {
	case f.next == firstByte:
		f.next = f.readOpcode(b)
	case f.next == secondByte:
		f.next = f.readLength(b)
	case f.lengthBytes == 8 && b >= 0x80: // a length has 63 bits
		f.next = lost
	case f.lengthBytes > 0:
		f.left = f.left<<8 | uint64(b)
		f.lengthBytes--
	default:
		f.mask = f.mask<<8 | uint32(b)
		f.maskBytes--
	}
	if f.next == restOfHeader && f.lengthBytes == 0 && f.maskBytes == 0 {
		f.next = payload
	}
}

func (f *Follower) readOpcode(b byte) field {
	f.frame = b
	switch opcode := Opcode(b & opcodeBits); {
	case opcode.IsData() && f.message == 0:
		f.message = b
	case opcode == continuation && f.message != 0:
	case opcode.isControl() && b&finalBit != 0:
	default:
		return lost
	}
	return secondByte
}

func (f *Follower) readLength(b byte) field {
	f.mask = 0
	if b&maskedBit != 0 {
		f.maskBytes = 4
	}
	switch length := b & lengthBits; {
	case length <= maxShortLength:
		f.left = uint64(length)
	case Opcode(f.frame & opcodeBits).isControl():
		return lost
	case length == length16:
		f.lengthBytes = 2
	case length == length64:
		f.lengthBytes = 8
	}
	return restOfHeader
}
