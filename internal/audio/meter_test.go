package audio

import (
	"cmp"
	"encoding/base64"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

const ms = time.Millisecond

// A recording is what passes on a call, to be played to a meter in order of time.
type recording struct {
	format Format
	events []event
}

type event struct {
	at      time.Duration
	side    Side
	samples []int16 // nil for a flush
}

// stream sends samples from a time on, in real time. A caller's frame arrives when it is past.
func (r *recording) stream(side Side, from, frame time.Duration, samples []int16) {
	if side == Caller {
		from += frame
	}
	for piece := range slices.Chunk(samples, samplesIn(frame, r.format.Rate)) {
		r.events = append(r.events, event{from, side, piece})
		from += frame
	}
}

func (r *recording) botSends(at time.Duration, samples ...[]int16) {
	r.events = append(r.events, event{at, Bot, slices.Concat(samples...)})
}

func (r *recording) flush(at time.Duration) { r.events = append(r.events, event{at: at}) }

func (r *recording) measure(end time.Duration) Conversation {
	slices.SortStableFunc(r.events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	var m Meter
	for _, e := range r.events {
		if e.samples == nil {
			m.Flush(e.at)
			continue
		}
		track := m.track(e.side)
		track.Start(r.format, e.at)
		track.WriteBase64(base64.StdEncoding.AppendEncode(nil, r.format.Encoding.Encode(e.samples)))
		track.End()
	}
	return m.Report(end)
}

func tone(d time.Duration) []int16  { return sine(8000, 440, 8000, d) }
func quiet(d time.Duration) []int16 { return make([]int16, samplesIn(d, 8000)) }

// callerSays returns a call on which the caller is silent and speaks by turns, for these milliseconds.
func callerSays(lengths ...int) *recording {
	var line []int16
	for i, length := range lengths {
		d := time.Duration(length) * ms
		if i%2 == 0 {
			line = append(line, quiet(d)...)
		} else {
			line = append(line, tone(d)...)
		}
	}
	r := &recording{format: Telephone}
	r.stream(Caller, 0, 20*ms, line)
	return r
}

func TestAConversation(t *testing.T) {
	r := callerSays(2000, 1000, 3000, 3000, 9000)
	r.botSends(300*ms, tone(time.Second))
	r.botSends(3200*ms, tone(time.Second))
	r.botSends(10_000*ms, quiet(500*ms), tone(time.Second))
	assert.Equal(t, Conversation{
		Turns:          2,
		Replies:        []time.Duration{200 * ms, 1500 * ms},
		SlowestReply:   1500 * ms,
		LongestSilence: 6500 * ms,
		Speech: [2][]Span{
			Caller: {{2000 * ms, 3000 * ms}, {6000 * ms, 9000 * ms}},
			Bot:    {{300 * ms, 1300 * ms}, {3200 * ms, 4200 * ms}, {10_500 * ms, 11_500 * ms}},
		},
	}, r.measure(18*time.Second))
}

func TestWhatIsATurnAndWhatIsItsReply(t *testing.T) {
	for name, c := range map[string]struct {
		caller            []int
		bot               func(*recording)
		turns, unanswered int
		replies           []time.Duration
		ignoredFrom       time.Duration
	}{
		"a short pause is part of a turn": {
			caller: []int{1000, 1000, 400, 600, 9000},
			bot:    func(r *recording) { r.botSends(4000*ms, tone(time.Second)) },
			turns:  1, replies: []time.Duration{time.Second},
		},
		"a caller who goes on is timed from their last turn, and has not waited": {
			caller: []int{1000, 1000, 1000, 6000, 9000},
			bot:    func(r *recording) { r.botSends(9800*ms, tone(time.Second)) },
			turns:  2, replies: []time.Duration{800 * ms},
		},
		"a click is no turn": {caller: []int{1000, 60, 9000}},
		"speech under a reply that is still playing is no turn": {
			caller: []int{2000, 1000, 9000},
			bot:    func(r *recording) { r.botSends(0, tone(6*time.Second)) },
		},
		"a flush ends the bot's speech": {
			caller: []int{2000, 1000, 9000},
			bot: func(r *recording) {
				r.botSends(0, tone(4*time.Second), quiet(time.Second), tone(4*time.Second))
				r.flush(2800 * ms)
				r.botSends(3300*ms, tone(time.Second))
			},
			turns: 1, replies: []time.Duration{300 * ms},
		},
		"a reply waits behind the silence that was sent before it": {
			caller: []int{1000, 1000, 9000},
			bot: func(r *recording) {
				r.botSends(0, quiet(4*time.Second))
				r.botSends(2500*ms, tone(time.Second))
			},
			turns: 1, replies: []time.Duration{2 * time.Second},
		},
		"a late reply": {
			caller: []int{1000, 1000, 9000},
			bot:    func(r *recording) { r.botSends(8000*ms, tone(time.Second)) },
			turns:  1, unanswered: 1, replies: []time.Duration{6 * time.Second},
		},
		"a bot that stops replying": {
			caller: []int{1000, 1000, 3000, 1000, 3000, 1000, 6000, 1000, 2000},
			bot:    func(r *recording) { r.botSends(3000*ms, tone(time.Second)) },
			turns:  4, unanswered: 2, replies: []time.Duration{time.Second}, ignoredFrom: 6 * time.Second,
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := callerSays(c.caller...)
			end := r.events[len(r.events)-1].at
			if c.bot != nil {
				c.bot(r)
			}
			got := r.measure(end)
			assert.Equal(t, c.turns, got.Turns, "turns")
			assert.Equal(t, c.unanswered, got.Unanswered, "unanswered")
			assert.Equal(t, c.replies, got.Replies)
			assert.Equal(t, c.ignoredFrom, got.IgnoredFrom)
		})
	}
}

func TestNoiseThatBeginsLateIsNoTurn(t *testing.T) {
	r := &recording{format: Telephone}
	r.stream(Caller, 0, 20*ms, slices.Concat(quiet(time.Second), sine(8000, 150, 500, 12*time.Second)))
	got := r.measure(13 * time.Second)
	assert.Zero(t, got.Turns)
	assert.Empty(t, got.Speech[Caller])
}

func TestAStallOnTheCallersSideDoesNotShiftLaterTurns(t *testing.T) {
	r := callerSays(4000, 1000, 3000)
	for i := range r.events[50:150] {
		r.events[50+i].at = 3 * time.Second
	}
	r.botSends(5700*ms, tone(time.Second))
	assert.Equal(t, []time.Duration{700 * ms}, r.measure(8*time.Second).Replies)
}

func TestALongCallKeepsItsCountsAndItsFirstSpans(t *testing.T) {
	const turns = 300
	r := callerSays(slices.Repeat([]int{1800, 200}, turns)...)
	for i := range turns {
		r.botSends(time.Duration((i+1)*2000+100+i)*ms, tone(200*ms))
	}
	got := r.measure((turns + 1) * 2 * time.Second)
	assert.Equal(t, turns, got.Turns)
	assert.Equal(t, 395*ms, got.SlowestReply)
	require.Len(t, got.Replies, maxReplies)
	assert.Greater(t, got.Replies[maxReplies-1], 300*ms, "late replies are in the sample")
	assert.Len(t, slices.Concat(got.Speech[:]...), MaxSpans)
}

func TestAnyAudioGivesASoundReport(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := &recording{format: Telephone}
		var now time.Duration
		for range rapid.IntRange(0, 60).Draw(t, "events") {
			now += time.Duration(rapid.IntRange(0, 3000).Draw(t, "wait")) * ms
			length := time.Duration(rapid.IntRange(0, 1500).Draw(t, "length")) * ms
			samples := rapid.SampledFrom([][]int16{nil, quiet(length), tone(length)}).Draw(t, "samples")
			r.events = append(r.events, event{now, Side(rapid.IntRange(0, 1).Draw(t, "side")), samples})
		}
		end := now + 2*time.Second
		got := r.measure(end)
		assert.LessOrEqual(t, max(got.Unanswered, len(got.Replies)), got.Turns)
		assert.LessOrEqual(t, max(got.SlowestReply, got.LongestSilence, got.IgnoredFrom), end)
		for _, spans := range got.Speech {
			var last time.Duration
			for _, s := range spans {
				require.True(t, last <= s.Start+blockLength && s.Start < s.End && s.End <= end, "%v", spans)
				last = s.End
			}
		}
	})
}

func TestAMeterIsSmallAndAllocatesNothing(t *testing.T) {
	assert.LessOrEqual(t, int(unsafe.Sizeof(Meter{})), 1536)
	feed := frameFeeder()
	assert.Zero(t, testing.AllocsPerRun(1000, feed))
}

func BenchmarkMeterFrame(b *testing.B) {
	feed := frameFeeder()
	for b.Loop() {
		feed()
	}
}

// frameFeeder returns a function that gives a meter the next of Twilio's frames, from each side in turn.
func frameFeeder() func() {
	var frames [][]byte
	for samples := range slices.Chunk(slices.Concat(tone(time.Second), quiet(2*time.Second)), 160) {
		for i := range samples {
			samples[i] += int16(rand.IntN(200))
		}
		frames = append(frames, base64.StdEncoding.AppendEncode(nil, MuLaw.Encode(samples)))
	}
	m, n := new(Meter), 0
	return func() {
		n++
		track := m.track(Side(n % 2))
		track.Start(Telephone, time.Duration(n)*10*ms)
		track.WriteBase64(frames[(n/2+n%2*75)%len(frames)])
		track.End()
	}
}
