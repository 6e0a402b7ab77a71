package relay

import (
	"slices"
	"time"

	"callgate/internal/wire/wsframe"
)

// maxPongs is how many of the pongs that a carrier has had are remembered.
const maxPongs = 16

// screen holds each of a fleet's control frames until it is whole, so that the carrier
// sees neither a failure nor half a frame from a fleet that is then replaced. Only the
// goroutine that reads the fleet uses it.
type screen struct {
	held       []byte
	failed     bool     // a fleet has been dropped
	closeFrame []byte   // of the first that was, if it sent one
	pongs      []string // that the carrier has had
	repeats    []string // those that this fleet will send again, as it hears the same pings
}

func (s *screen) take() []byte {
	held := s.held
	s.held = nil
	return held
}

// isRepeat reports whether the pong that is held has been passed on before.
func (s *screen) isRepeat(pings int64) bool {
	pong := string(s.held)
	if i := slices.Index(s.repeats, pong); i >= 0 {
		s.repeats = s.repeats[i+1:] // a fleet may answer only the latest of several pings
		return true
	}
	if int64(len(s.pongs)) < min(pings, maxPongs) {
		s.pongs = append(s.pongs, pong)
	}
	return false
}

func (t *Tunnel) screening(now time.Duration) bool {
	if t.rescue == nil {
		return false
	}
	s := &t.rescue.screen
	awaitsRepeats := len(s.repeats) > 0 && now-t.fleetSince.load() < t.relay.rescueWindow
	return t.keeping.Load() || len(s.held) > 0 || awaitsRepeats
}

// screen is [Tunnel.pass] for a fleet that may yet be replaced, or has just replaced one.
func (t *Tunnel) screen(p []byte, err error, now time.Duration) (out []byte, next step) {
	s, frames := &t.rescue.screen, &t.flows[Fleet].frames
	for len(p) > 0 {
		piece := t.follow(Fleet, p, now)
		s.held, p = append(s.held, p[:piece.Size]...), p[piece.Size:]
		switch {
		case frames.Lost():
			t.stopRescue() // there is no telling whether the bot has spoken
		case frames.InFrame() && !piece.Opcode.IsData():
			continue
		case piece.Opcode == wsframe.Close && t.searching():
			t.forgetFleet(s.take())
			return out, changeFleet
		case piece.Opcode == wsframe.Pong && s.isRepeat(t.flows[Carrier].pings.Load()):
			s.held = nil
		}
		out = append(out, s.take()...)
	}
	t.listen(Fleet, now) // a sound rules a rescue out
	switch betweenMessages := !frames.InFrame() && !frames.InMessage(); {
	case err == nil && betweenMessages && t.soundOverdue() && t.holdBack(noSound):
		t.forgetFleet(nil)
		return out, changeFleet
	case err == nil:
		return out, carryOn
	case t.holdBack(brokenOff(Fleet, err)):
		t.forgetFleet(nil)
		return out, changeFleet
	default:
		return append(out, s.take()...), carryOn
	}
}

// forgetFleet makes ready for the stream of another.
func (t *Tunnel) forgetFleet(closeFrame []byte) {
	s, f := &t.rescue.screen, &t.flows[Fleet]
	if !s.failed {
		s.failed, s.closeFrame = true, closeFrame
	}
	s.held, s.repeats = nil, s.pongs
	f.frames, f.closing, f.closed = wsframe.Follower{}, nil, false
}
