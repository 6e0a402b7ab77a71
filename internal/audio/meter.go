package audio

import "time"

const (
	// pause is the silence that ends a side's speech. Shorter ones are part of it.
	pause = 600 * time.Millisecond
	// shortestTurn is the least speech that expects a reply.
	shortestTurn = 100 * time.Millisecond
	// maxAhead bounds the bot's spans that are sent and not yet heard. Further ones join the last.
	maxAhead = 6
)

// Side is one end of a call.
type Side uint8

const (
	Caller Side = iota
	Bot
)

// A Span is a time for which a side was audible, counted from the start of the call.
type Span struct{ Start, End time.Duration }

// Conversation is what a [Meter] found.
type Conversation struct {
	// Turns counts the times that the caller spoke and stopped while the bot was not speaking.
	Turns int
	// Unanswered counts the turns after which the caller waited for [Patience].
	Unanswered int
	// IgnoredFrom is the end of an unanswered turn after which the bot was never heard, or 0.
	IgnoredFrom time.Duration
	// Replies are the times from a turn's end to the bot's next sound, the shortest
	// first. Of a call with very many they are a fair sample.
	Replies      []time.Duration
	SlowestReply time.Duration
	// LongestSilence is the longest time with neither side audible.
	LongestSilence time.Duration
	// Speech has each side's spans, until there are [MaxSpans] in all.
	Speech [2][]Span
}

// MedianReply returns the median of Replies, of which there must be one.
func (c *Conversation) MedianReply() time.Duration {
	n := len(c.Replies)
	return (c.Replies[(n-1)/2] + c.Replies[n/2]) / 2
}

// A Meter follows who is audible on a call, as the caller hears it, and times
// the bot's replies. It has a fixed size, keeps no audio and reads no clock: every
// time is given, counted from the start of the call. The zero value is ready. It
// is not safe for concurrent use.
//
// Two things are known only late. The bot's audio is sent before it is heard, and
// may yet be flushed, so it waits in ahead until its time comes. And the caller
// has stopped only once a pause has passed, by when the bot may have replied. So a
// turn is judged then, against the bot's latest span.
type Meter struct {
	tracks [2]Track
	latest [2]Span // each side's latest that has begun

	ahead   [maxAhead]Span
	queued  uint8 // spans in ahead
	flushed bool  // since the bot's latest span began, so its next sound begins another

	speech struct { // the caller's, until a pause ends it
		Span
		open, longEnough bool
		peak             float32
	}
	longestSilence time.Duration
	turns          turns
	picture        picture
}

// Caller returns the track for the audio that comes from the carrier.
func (m *Meter) Caller() *Track { return m.track(Caller) }

// Bot returns the track for the audio that goes to the carrier.
func (m *Meter) Bot() *Track { return m.track(Bot) }

func (m *Meter) track(side Side) *Track {
	t := &m.tracks[side]
	t.meter, t.side = m, side
	return t
}

// Flush drops the bot's audio that has not been played.
func (m *Meter) Flush(at time.Duration) {
	m.advance(at)
	m.queued, m.flushed = 0, true
	m.moveEnd(Bot, min(m.latest[Bot].End, at))
	m.tracks[Bot].next, m.tracks[Bot].loudFor = min(m.tracks[Bot].next, at), 0
}

// Report returns what a call that ended at this time would have. The meter can go on.
func (m *Meter) Report(at time.Duration) Conversation {
	ended := *m
	ended.Flush(at)
	ended.moveEnd(Caller, min(ended.latest[Caller].End, at))
	c := ended.turns.report()
	c.LongestSilence = max(ended.longestSilence, ended.silenceUntil(at))
	c.Speech = ended.picture.spans()
	return c
}

// Quiet returns for how long neither side has been audible. It is negative while
// the bot has speech to play.
func (m *Meter) Quiet(at time.Duration) time.Duration {
	m.advance(at)
	if m.queued > 0 {
		return at - m.ahead[m.queued-1].End
	}
	return m.silenceUntil(at)
}

// BotHeardUntil returns the end of the bot's latest speech that has begun to play.
func (m *Meter) BotHeardUntil() time.Duration { return m.latest[Bot].End }

func (m *Meter) botWillSound(sound Span) {
	continues := func(s Span) bool { return s.End > 0 && sound.Start-s.End < pause }
	switch {
	case m.queued == 0 && !m.flushed && continues(m.latest[Bot]):
		m.moveEnd(Bot, sound.End)
	case m.queued == maxAhead, m.queued > 0 && continues(m.ahead[m.queued-1]):
		m.ahead[m.queued-1].End = sound.End
	default:
		m.ahead[m.queued] = sound
		m.queued++
	}
}

func (m *Meter) callerSounds(sound Span, power float32) {
	s := &m.speech
	if !s.open {
		s.Span, s.open, s.longEnough, s.peak = sound, true, false, 0
	}
	s.End, s.peak = max(s.End, sound.End), max(s.peak, power)
	switch {
	case s.longEnough:
		m.moveEnd(Caller, s.End)
	case s.End-s.Start >= shortestTurn:
		s.longEnough = true
		m.begin(Caller, s.Span)
		m.turns.callerSpeaks()
	}
}

// advance plays the call up to now.
func (m *Meter) advance(now time.Duration) {
	for m.queued > 0 && m.ahead[0].Start <= now {
		span := m.ahead[0]
		m.queued = uint8(copy(m.ahead[:], m.ahead[1:m.queued]))
		m.advanceCaller(span.Start)
		m.begin(Bot, span)
		m.flushed = false
		m.turns.botSpeaks(span.Start)
	}
	m.advanceCaller(now)
}

func (m *Meter) advanceCaller(now time.Duration) {
	if m.speech.open && now-m.speech.End >= pause {
		m.speech.open = false
		if m.speech.longEnough {
			m.callerStopped(m.speech.Span)
		}
	}
	if !m.speech.open {
		m.turns.waitUntil(now)
	}
}

func (m *Meter) callerStopped(speech Span) {
	if onlyNoiseRose := m.speech.peak <= m.tracks[Caller].noise.threshold(); onlyNoiseRose {
		m.moveEnd(Caller, speech.Start)
		return
	}
	switch bot := m.latest[Bot]; {
	case bot.End <= speech.End:
		m.turns.end(speech.End)
	case bot.Start > speech.End:
		m.turns.end(speech.End)
		m.turns.botSpeaks(bot.Start)
	}
}

func (m *Meter) begin(side Side, span Span) {
	m.longestSilence = max(m.longestSilence, m.silenceUntil(span.Start))
	m.latest[side] = span
	m.picture.begin(side, span)
}

func (m *Meter) moveEnd(side Side, end time.Duration) {
	m.latest[side].End = end
	m.picture.update(side, m.latest[side])
}

func (m *Meter) silenceUntil(at time.Duration) time.Duration {
	return at - max(m.latest[Caller].End, m.latest[Bot].End)
}
