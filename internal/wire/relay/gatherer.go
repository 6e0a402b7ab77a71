package relay

import (
	"slices"

	"callgate/internal/carrier"
	"callgate/internal/wire/wsframe"
)

// unit is a whole message or control frame of the carrier's. It can be left out of the
// stream, which stays valid.
type unit struct {
	frames  []byte
	opcode  wsframe.Opcode
	event   carrier.Event
	payload []byte // of a ping
}

// A gatherer cuts a carrier's stream into units. A control frame between a message's
// fragments comes out before that message. Its zero value is at the start of a unit.
type gatherer struct {
	follower wsframe.Follower
	scanner  carrier.Scanner

	message    []byte // its frames so far
	opcode     wsframe.Opcode
	discarding bool // the rest of the message

	frame, payload []byte // of a control frame so far, or of a header that is not yet whole
}

// add takes more of the stream of c, which may be unknown. A unit is valid only during each.
func (g *gatherer) add(p []byte, c *carrier.Carrier, each func(unit)) {
	for len(p) > 0 {
		piece := g.follower.Next(p)
		g.frame, p = append(g.frame, p[:piece.Size]...), p[piece.Size:]
		switch {
		case g.follower.Lost():
			each(unit{frames: g.unfinished()})
			g.message, g.frame, g.discarding = nil, nil, false
		case piece.Opcode.IsData():
			g.addData(piece, c, each)
		default:
			g.payload = piece.AppendPayload(g.payload, wsframe.MaxClosePayload)
			if piece.Ends {
				each(unit{frames: g.frame, opcode: piece.Opcode, payload: g.payload})
				g.frame, g.payload = g.frame[:0], g.payload[:0]
			}
		}
	}
}

func (g *gatherer) addData(piece wsframe.Piece, c *carrier.Carrier, each func(unit)) {
	if !g.discarding {
		g.message = append(g.message, g.frame...)
	}
	g.frame, g.opcode = g.frame[:0], piece.Opcode
	if piece.Opcode == wsframe.Text && !piece.Encoded {
		g.findEvent(piece)
	}
	if !piece.Ends {
		return
	}
	if !g.discarding {
		each(g.soFar(c))
	}
	g.message, g.scanner, g.discarding = g.message[:0], carrier.Scanner{}, false
}

func (g *gatherer) findEvent(piece wsframe.Piece) {
	var buffer [nameSize]byte
	for text := piece.Take(buffer[:]); len(text) > 0 && !g.scanner.Named(); text = piece.Take(buffer[:]) {
		for len(text) > 0 {
			_, text = g.scanner.Next(text)
		}
	}
}

// soFar returns the message in progress.
func (g *gatherer) soFar(c *carrier.Carrier) unit {
	u := unit{frames: g.message, opcode: g.opcode}
	if c != nil {
		u.event = g.scanner.Sent(c)
	}
	return u
}

// discard drops the message in progress, and what is yet to come of it.
func (g *gatherer) discard() { g.message, g.discarding = nil, true }

// unfinished returns the bytes that are in no unit yet.
func (g *gatherer) unfinished() []byte { return slices.Concat(g.message, g.frame) }

// sift returns the units in p that are not unwanted.
func (g *gatherer) sift(p []byte, c *carrier.Carrier, unwanted func(unit) bool) (rest []byte) {
	g.add(p, c, func(u unit) {
		if !unwanted(u) {
			rest = append(rest, u.frames...)
		}
	})
	return rest
}
