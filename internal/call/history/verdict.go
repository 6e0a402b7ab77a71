package history

import (
	"fmt"
	"strings"
)

// What is worth a sentence.
const (
	slowBotMS      = 2000
	silenceMS      = 2000 // carriers send audio even while nobody speaks
	notableStallMS = 250
	notableWaitMS  = 250
	longRTTMS      = 300
	manyResent     = 5
	minNeighbours  = 3
)

// sentences collects a verdict.
//
// The wording of a sentence or a step is a literal in a call of add or [phrase]. The tests
// in test/history find each there, and require a call that brings it about and one that
// only looks alike.
type sentences []string

func (s *sentences) add(format string, args ...any) {
	*s = append(*s, fmt.Sprintf(format, args...)+".")
}

// phrase words a part of a sentence or a step.
func phrase(format string, args ...any) string { return fmt.Sprintf(format, args...) }

// verdict says only what the record shows. It never blames a bot for its gaps, since
// a bot that is listening sends nothing.
func verdict(r *Record, neighbours []Record) string {
	var s sentences
	if r.StoodStillMS > 0 {
		s.add("Callgate itself stood still for %s, as when it is paused or gets no CPU", span(r.StoodStillMS))
	}
	switch {
	case r.neverServed():
		s.placement(r)
	case !r.Connected():
		s.refusal(r)
	case len(r.Attempts) == 0:
		s.add("The call is live on %s, in a process of an older version, which records nothing more of it", r.Fleet)
	case r.Reason == ReasonKilled:
		s.add("%s. Its figures are from the last time that it was saved", r.ending().what)
		s.placement(r)
	default:
		s.conversation(r, neighbours)
	}
	return strings.Join(s, " ")
}

// conversation puts the ending first if the call failed, and otherwise in its turn.
func (s *sentences) conversation(r *Record, neighbours []Record) {
	if !r.live() && r.Failed() {
		s.add("%s", r.ending().sentence())
	}
	s.placement(r)
	s.bot(r, neighbours)
	s.replies(r)
	troubled := s.flow(r) || r.StoodStillMS > 0
	if r.live() {
		s.add("The call is live on %s, and has lasted %s", r.Fleet, span(r.DurationMS-r.SetupMS))
	} else if !r.Failed() {
		s.add("%s", r.ending().sentence())
	}
	s.networks(r, troubled)
}

// flow reports whether it found the audio held up.
func (s *sentences) flow(r *Record) bool {
	before := len(*s)
	// Nothing is read from the carrier while the bot takes nothing, so that time is not its silence.
	switch silence := r.LongestGapInMS - r.StalledInMS; {
	case silence < silenceMS:
	case r.MessagesIn == 0:
		s.add("The carrier was silent throughout: it sent no message in %s", span(silence))
	default:
		s.add("The carrier went silent: it sent nothing for %s", span(silence))
	}
	// A stall shows only once the reader's buffer is full.
	if r.StalledInMS >= notableStallMS {
		s.add("The bot stopped reading: the caller's audio was stalled for at least %s", span(r.StalledInMS))
	}
	if r.StalledOutMS >= notableStallMS {
		s.add("The carrier stopped reading: the bot's audio was stalled for at least %s", span(r.StalledOutMS))
	}
	return len(*s) > before
}

// networks calls them clean only if nothing else in the record could be their doing.
func (s *sentences) networks(r *Record, troubled bool) {
	carrier := s.network("the carrier", r.CarrierRTTMS, r.CarrierRetransmits, r.StalledOutMS)
	fleet := s.network(r.Fleet, r.FleetRTTMS, r.FleetRetransmits, r.StalledInMS)
	if carrier && fleet && !troubled && r.closeClass() != closedNoFrame {
		s.add("Both networks were clean")
	}
}

func (s *sentences) network(peer string, rttMS *float64, resent *int64, stalledMS int64) (clean bool) {
	if rttMS == nil || resent == nil {
		return false
	}
	switch {
	case *resent < manyResent:
	case stalledMS > 0: // a full buffer drops packets too
		s.add("%d packets were sent to %s again, perhaps only because its buffer was full", *resent, peer)
	default:
		s.add("The network to %s lost or delayed packets: %d were sent again", peer, *resent)
	}
	if *rttMS >= longRTTMS {
		s.add("A round trip to %s took %s", peer, span(int64(*rttMS)))
	}
	return *resent < manyResent && *rttMS < longRTTMS
}
