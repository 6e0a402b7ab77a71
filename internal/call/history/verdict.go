package history

import (
	"fmt"
	"slices"
	"strings"

	"callgate/internal/call/attempt"
	"callgate/internal/call/outcome"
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
type sentences []string

func (s *sentences) add(format string, args ...any) {
	*s = append(*s, fmt.Sprintf(format, args...)+".")
}

// verdict says only what the record shows. It never blames a bot for its gaps, since
// a bot that is listening sends nothing.
func verdict(r *Record, neighbours []Record) string {
	var s sentences
	switch {
	case !r.Connected():
		s.refusal(r)
	case len(r.Attempts) == 0:
		s.add("The call is live on %s, in a process of an older version, which records nothing more of it", r.Fleet)
	case r.Reason == ReasonKilled:
		s.add("%s. Its figures are from the last time that it was saved", r.ending().what)
		s.placement(r)
	default:
		if !r.live() && r.Failed() {
			s.ending(r)
		}
		s.placement(r)
		s.bot(r, neighbours)
		troubled := s.flow(r)
		if r.live() {
			s.add("The call is live on %s, and has lasted %s", r.Fleet, span(r.DurationMS-r.SetupMS))
		} else if !r.Failed() {
			s.ending(r)
		}
		s.networks(r, troubled)
	}
	return strings.Join(s, " ")
}

func (s *sentences) refusal(r *Record) {
	switch {
	case r.Path != "":
		s.add("Callgate refused the call with %d, because %s is not the path of a call. Check the carrier's URL, and CALLGATE_ROUTES", r.Status, r.Path)
	case r.Outcome == outcome.Abandoned:
		s.add("The carrier hung up after %s, before any fleet had taken the call", span(r.SetupMS))
	case r.Outcome == outcome.FleetFull:
		s.add("The call was refused with %d, because no worker was free", r.Status)
	case r.Outcome == outcome.QueueTimeout:
		s.add("The call was refused with %d, because every fleet that could take it was full", r.Status)
	case len(r.Attempts) > 0:
		s.add("The call was refused with %d, because no fleet that was tried took it", r.Status)
	default:
		s.add("Callgate refused the call with %d: %s", r.Status, r.Reason)
	}
	s.placement(r)
}

func (s *sentences) placement(r *Record) {
	if r.WaitMS >= notableWaitMS {
		s.add("The call waited %s in the queue for a free slot", span(r.WaitMS))
	}
	before, last, vainRescue := r.Attempts.aroundLastTaker()
	switch tried := before.failures(); {
	case tried == "":
	case last == nil:
		s.add("%s", tried)
	case last.Rescue:
		s.add("%s, so Callgate rescued the call and moved it to %s", tried, last.Fleet)
	case last == &r.Attempts[0]:
		s.add("%s was slow to answer, and took the call %s after the request. Meanwhile %s", last.Fleet, span(r.SetupMS), tried)
	default:
		s.add("%s. %s took the call on a retry, %s after the request", tried, last.Fleet, span(r.SetupMS))
	}
	switch {
	case len(vainRescue) > 0:
		s.add("%s. No other fleet could rescue the call: %s", last.failure(), vainRescue.failures())
	case last != nil && last.Rescue && last.Result == attempt.Dropped:
		s.add("Then %s", last.failure())
	}
}

// aroundLastTaker returns the last try that had the call, if any did, between the
// tries that failed on the way to it and those of a rescue that found no fleet after it.
func (all Attempts) aroundLastTaker() (before Attempts, last *Attempt, after Attempts) {
	i := all.lastTaker()
	if i < 0 {
		return all, nil, nil
	}
	end := i + 1
	for end < len(all) && all[end].Hedge { // these ran beside it
		end++
	}
	return slices.Concat(all[:i], all[i+1:end]), &all[i], all[end:]
}

func (all Attempts) failures() string {
	texts := make([]string, len(all))
	for i, a := range all {
		texts[i] = a.failure()
	}
	return strings.Join(texts, "; ")
}

func (s *sentences) ending(r *Record) { s.add("%s", r.ending().sentence(r.EndedAfterMS)) }

func (s *sentences) bot(r *Record, neighbours []Record) {
	var usually string
	if usual, known := usualFirstMessage(r, neighbours); known {
		usually = fmt.Sprintf("; on %s it usually takes %s", r.Fleet, span(usual))
	}
	switch first := r.FirstBotMessageMS; {
	case first == nil && r.live():
		s.add("The bot has not spoken yet%s", usually)
	case first == nil:
		s.add("The bot never spoke%s", usually)
	case *first >= slowBotMS:
		s.add("The bot took %s to speak%s", span(*first), usually)
	default:
		s.add("The bot spoke after %s", span(*first))
	}
}

// usualFirstMessage is the median of the other calls.
func usualFirstMessage(r *Record, neighbours []Record) (ms int64, known bool) {
	var all []int64
	for _, other := range neighbours {
		if other.FirstBotMessageMS != nil && other.ID != r.ID {
			all = append(all, *other.FirstBotMessageMS)
		}
	}
	if len(all) < minNeighbours {
		return 0, false
	}
	slices.Sort(all)
	return all[len(all)/2], true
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
	if r.StalledInMS >= notableStallMS {
		s.add("The bot's side stalled: for %s it did not read the caller's audio", span(r.StalledInMS))
	}
	if r.StalledOutMS >= notableStallMS {
		s.add("The carrier's side stalled: for %s it did not read the bot's audio", span(r.StalledOutMS))
	}
	return len(*s) > before
}

// networks calls them clean only if nothing else in the record could be their doing.
func (s *sentences) networks(r *Record, troubled bool) {
	clean := func(peer string, rttMS *float64, resent *int64) bool {
		if rttMS == nil || resent == nil {
			return false
		}
		if *resent >= manyResent {
			s.add("The network to %s lost or delayed packets: %d were sent again", peer, *resent)
		}
		if *rttMS >= longRTTMS {
			s.add("A round trip to %s took %s", peer, span(int64(*rttMS)))
		}
		return *resent < manyResent && *rttMS < longRTTMS
	}
	carrier, fleet := clean("the carrier", r.CarrierRTTMS, r.CarrierRetransmits), clean(r.Fleet, r.FleetRTTMS, r.FleetRetransmits)
	if carrier && fleet && !troubled && r.closeClass() != closedNoFrame {
		s.add("Both networks were clean")
	}
}
