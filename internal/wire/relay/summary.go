package relay

import (
	"syscall"
	"time"

	"callgate/internal/audio"
)

// Party is one who can end a call.
type Party string

// The parties.
const (
	ByCarrier Party = "carrier"
	ByFleet   Party = "fleet"
	ByIngress Party = "ingress"
)

// Parties returns them all.
func Parties() []Party { return []Party{ByCarrier, ByFleet, ByIngress} }

// Vanished returns the reason of an [Ending] in which p stopped acknowledging packets.
func (p Party) Vanished() string { return brokenOffReason(p, syscall.ETIMEDOUT) }

// Ending is the first close frame of a call or, with none, the first end of a connection.
type Ending struct {
	EndedBy     Party  // empty while the call goes on
	CloseCode   int    // 1005 for an empty close frame, 1006 for none
	CloseReason string // the sender's own bytes, which may not be UTF-8
	Reason      string // in our words, such as "fleet broke off"
	EndedAfter  time.Duration
}

// Summary is a call so far. Its times count from the 101.
type Summary struct {
	FromCarrier int64 // bytes
	FromFleet   int64
	Silence     time.Duration
	StoodStill  time.Duration // for which the process did not run, and which is in no gap
	In, Out     Flow          // from the carrier, and from the fleet
	Ending
	Stopped bool // the carrier sent its stop before any ending, while that was looked for

	OnHold bool          // it is waiting for a fleet
	Held   time.Duration // until one had, or the call ended

	Audible      bool                // a sound would have been told from other messages
	Sounded      bool                // the fleet has made one
	FirstSound   time.Duration       // from that fleet's own 101
	Conversation *audio.Conversation // from the end of any hold; nil unless it was measured

	// These are nil where the system does not tell, and in a [Tunnel.Summary].
	CarrierTCP, FleetTCP *TCP
}

// Flow is the frames that one side has sent.
type Flow struct {
	Messages     int64         // data messages that have begun
	FirstMessage time.Duration // if there is one, from that side's own 101
	LongestGap   time.Duration // with no data frame, from the 101 to the call's ending
	Stalled      time.Duration // for which the other side would not take bytes
}

// TCP is what the system knows of the path to a peer.
type TCP struct {
	RTT         time.Duration
	Retransmits int // segments that we sent again, less those that the peer says it had

	windowFull time.Duration // for which the peer's window held bytes back
}

// Summary returns the call so far.
func (t *Tunnel) Summary() Summary {
	now := t.relay.now()
	t.mu.Lock()
	defer t.mu.Unlock()
	summary := Summary{
		FromCarrier: t.flows[Carrier].bytes.Load(),
		FromFleet:   t.flows[Fleet].bytes.Load(),
		Silence:     t.silence(now),
		StoodStill:  t.relay.pulse.stoodStill(t.started, now),
		In:          t.flowOf(Carrier, now),
		Out:         t.flowOf(Fleet, now),
	}
	if t.ended != nil {
		summary.Ending = t.ended.Ending
		summary.In.LongestGap, summary.Out.LongestGap = t.ended.gaps[Carrier], t.ended.gaps[Fleet]
	}
	end := now
	if t.ended != nil {
		end = t.started + t.ended.EndedAfter
	}
	t.addAudioLocked(&summary, end)
	return summary
}

func (t *Tunnel) addAudioLocked(s *Summary, end time.Duration) {
	if t.heldLocked() {
		s.OnHold, s.Held, s.Out = true, end-t.started, Flow{}
		return
	}
	s.Held, s.Stopped = t.served-t.started, t.stopped
	s.Audible, s.Sounded = t.audibleLocked(), t.soundedLocked()
	if s.Sounded {
		s.FirstSound = t.turn.firstSound
	}
	if t.ear.meter != nil && t.ear.stream.Audible() {
		s.Conversation = new(t.ear.meter.Report(end - t.served))
	}
}

// Bytes returns how much each side has sent, which costs less than a summary.
func (t *Tunnel) Bytes() (fromCarrier, fromFleet int64) {
	return t.flows[Carrier].bytes.Load(), t.flows[Fleet].bytes.Load()
}

func (t *Tunnel) flowOf(from Side, now time.Duration) Flow {
	f := &t.flows[from]
	seen := Flow{Messages: f.messages.Load(), LongestGap: t.longestGap(from, now), Stalled: t.stalls[from.other()].length(now)}
	seen.FirstMessage = f.firstMessage.load()
	return seen
}

// with adds what TCP tells. It knows of a stall long before we do, since our own
// socket first takes a minute or more of audio.
func (s Summary) with(tcp [2]*TCP) Summary {
	s.CarrierTCP, s.FleetTCP = tcp[Carrier], tcp[Fleet]
	if s.FleetTCP != nil {
		s.In.Stalled = max(s.In.Stalled, s.FleetTCP.windowFull)
	}
	if s.CarrierTCP != nil {
		s.Out.Stalled = max(s.Out.Stalled, s.CarrierTCP.windowFull)
	}
	return s
}
