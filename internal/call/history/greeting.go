package history

import (
	"slices"

	"callgate/internal/call/attempt"
	"callgate/internal/wire/relay"
)

// SpokeAfterMS returns when the bot made its first sound or, where sound cannot be told,
// sent its first message. It counts from the bot's own 101.
func (r *Record) SpokeAfterMS() (ms int64, spoke bool) {
	if sound := r.FirstBotSoundMS; sound.Sought {
		return sound.MS, sound.Found
	}
	return r.firstMessageMS()
}

func (r *Record) firstMessageMS() (ms int64, sent bool) {
	if r.FirstBotMessageMS == nil {
		return 0, false
	}
	if r.FleetAddress == "" { // the release that kept no address counted from the carrier's 101
		return max(*r.FirstBotMessageMS-r.joinedAfterMS(r.taker()), 0), true
	}
	return *r.FirstBotMessageMS, true
}

// outlastedListening reports whether the bot had the call for longer than sound is looked for.
func (r *Record) outlastedListening() bool {
	return r.DurationMS-r.taker().answeredMS() > relay.SoundWindow.Milliseconds()
}

func (r *Record) neverSpoke() bool {
	if r.FirstBotMessageMS == nil {
		return true
	}
	return r.FirstBotSoundMS.Missing() && !r.outlastedListening()
}

// Silent reports whether the call's last bot was judged to do less than it is known to do.
func (r *Record) Silent() bool { return r.taker().Result == attempt.Silent }

// bot says how soon the bot spoke.
func (s *sentences) bot(r *Record, neighbours []Record) {
	var usually string
	if usual, known := usualGreeting(r, neighbours); known {
		usually = phrase("; on %s it usually takes %s", r.Fleet, span(usual))
	}
	message, sent := r.firstMessageMS()
	switch after, spoke := r.SpokeAfterMS(); {
	case spoke && after < slowBotMS:
		s.add("The bot spoke after %s", span(after))
	case spoke && r.StoodStillMS > 0: // and so may have been late to hear it
		s.add("The bot had spoken within %s", span(after))
	case spoke:
		s.add("The bot took %s to speak%s", span(after), usually)
	case sent && r.outlastedListening():
		s.add("The bot sent messages, but made no sound in the %s for which Callgate listened", span(relay.SoundWindow.Milliseconds()))
	case r.live():
		s.add("The bot has not spoken yet%s", usually)
	case sent:
		s.add("The bot sent its first message after %s, but made no sound", span(message))
	case r.FirstBotSoundMS.Sought:
		s.add("The bot never spoke, and made no sound%s", usually)
	default:
		s.add("The bot never spoke: it sent no message%s", usually)
	}
	if r.Silent() {
		s.add("That counts as a failed call on %s", r.Fleet)
	}
}

func (s *steps) bot(r *Record) {
	// A sound that is as good as the first message gets no step of its own.
	const sameMomentMS = 100
	joined := max(r.SetupMS, r.taker().answeredMS())
	message, sent := r.firstMessageMS()
	if sent {
		s.add(joined+message, message >= slowBotMS, "the bot's first message, after %s", span(message))
	}
	if sound := r.FirstBotSoundMS; sound.Found && sound.MS-message >= sameMomentMS {
		s.add(joined+sound.MS, sound.MS >= slowBotMS, "the bot's first sound, after %s", span(sound.MS))
	}
}

// usualGreeting is the median time that the bots of the other calls took to speak.
func usualGreeting(r *Record, neighbours []Record) (ms int64, known bool) {
	var all []int64
	for _, other := range neighbours {
		if after, spoke := other.SpokeAfterMS(); spoke && other.ID != r.ID {
			all = append(all, after)
		}
	}
	if len(all) < minNeighbours {
		return 0, false
	}
	slices.Sort(all)
	return all[len(all)/2], true
}
