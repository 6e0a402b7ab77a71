package loadgen

import (
	"encoding/base64"
	"sync"
	"time"

	"callgate/internal/audio"
	carriers "callgate/internal/carrier"
)

// How long a caller who talks leaves the line silent before they speak.
const (
	afterTheBot  = time.Second // longer than a pause between its sentences
	forAGreeting = 3 * time.Second
	forAnyReply  = audio.Patience + time.Second
)

// Talk is what a call that talks has heard.
type Talk struct {
	// Heard says that the bot made a sound, which began FirstSound after the 101.
	Heard      bool
	FirstSound time.Duration
	audio.Conversation
}

// A talker listens and speaks in turn, and hears the bot as the ingress does with
// CALLGATE_MEASURE_AUDIO. Its times count from the 101. It is safe for concurrent use.
type talker struct {
	carrier         *carriers.Carrier
	format          audio.Format
	speech, silence []byte // what it says in each turn, and a frame of nothing

	mu         sync.Mutex
	meter      audio.Meter
	unsaid     []byte // of this turn
	spoke      bool
	spokeUntil time.Duration
	heard      bool
	firstSound time.Duration
	frame      []byte
}

func newTalker(opts *CallOptions) *talker {
	format := opts.Profile.format()
	return &talker{
		carrier: opts.Profile.carrier(),
		format:  format,
		speech:  opts.Speech.In(format),
		silence: format.Encoding.Encode(make([]int16, opts.Interval*time.Duration(format.Rate)/time.Second)),
	}
}

// appendFrame appends, in base64, the audio that is due at a time.
func (t *talker) appendFrame(b []byte, at time.Duration) []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.unsaid) == 0 && t.isOurTurn(at) {
		t.unsaid, t.spoke = t.speech, true
	}
	t.frame = append(t.frame[:0], t.silence...)
	if said := copy(t.frame, t.unsaid); said > 0 {
		t.unsaid, t.spokeUntil = t.unsaid[said:], at
	}
	feed(t.meter.Caller(), t.format, t.frame, at)
	return base64.StdEncoding.AppendEncode(b, t.frame)
}

func (t *talker) isOurTurn(at time.Duration) bool {
	quiet := min(t.meter.Quiet(at), at-t.spokeUntil)
	switch {
	case t.meter.BotHeardUntil() > t.spokeUntil:
		return quiet >= afterTheBot
	case t.spoke:
		return quiet >= forAnyReply
	default:
		return quiet >= forAGreeting
	}
}

// hear takes a message from the bot.
func (t *talker) hear(message []byte, at time.Duration) {
	event, payload := t.carrier.ReadTold(message)
	t.mu.Lock()
	defer t.mu.Unlock()
	switch event {
	case carriers.Flush:
		t.meter.Flush(at)
	case carriers.Audio:
		if !t.heard {
			offset, found := t.format.FirstSound(payload)
			t.heard, t.firstSound = found, at+offset
		}
		feed(t.meter.Bot(), t.format, payload, at)
	}
}

func (t *talker) report(at time.Duration) *Talk {
	t.mu.Lock()
	defer t.mu.Unlock()
	return &Talk{Heard: t.heard, FirstSound: t.firstSound, Conversation: t.meter.Report(at)}
}

func feed(track *audio.Track, f audio.Format, payload []byte, at time.Duration) {
	track.Start(f, at)
	track.Write(payload)
	track.End()
}
