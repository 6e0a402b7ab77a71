package audio

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var exchanges = flag.Int("exchanges", 4, "how many replies to time for each format, kind of bot and line")

var phrases = []string{
	"Yes.", "No, thanks.", "Six.", "Hello, is anyone there?", "I would like to book a table for two, please.",
	"What time do you close on Saturdays?", "My number is five five five, zero one three eight.",
	"Could you say that again? I did not catch it.", "That sounds fine to me.", "Friday the fifth.",
	"Thank you for calling. How can I help you today?", "Sure, let me check that for you.",
	"Your order left our warehouse this morning, and should be with you by the end of the week.",
}

// A studio has speech from espeak-ng and noise from sox, at one rate.
type studio struct {
	rate    int
	phrases [][]int16 // with no silence at either end
	noises  [][]int16
}

// newStudios returns a studio for each rate that a carrier has.
func newStudios(t *testing.T) map[int]*studio {
	studios := map[int]*studio{8000: {rate: 8000}, 16000: {rate: 16000}, 24000: {rate: 24000}}
	record := func(file []byte, keep func(*studio, []int16)) {
		clip, err := decode(file)
		require.NoError(t, err)
		for rate, s := range studios {
			keep(s, resample(clip.samples, clip.rate, rate))
		}
	}
	voices := []string{"en-us", "en-gb+f3", "en-us+f2", "en-gb-scotland+m3"}
	for i, text := range slices.Repeat(phrases, 2) {
		file := output(t, "espeak-ng", "--stdout", "-v", voices[i%len(voices)], "-s", strconv.Itoa(150+20*(i%3)), text)
		record(file, func(s *studio, samples []int16) { s.phrases = append(s.phrases, trim(samples)) })
	}
	for _, noise := range []string{"whitenoise", "pinknoise", "brownnoise highpass 200"} {
		file := output(t, "sox", strings.Fields("-R -r 24000 -n -b 16 -t wav - synth 7 "+noise+" vol 0.5")...)
		record(file, func(s *studio, samples []int16) { s.noises = append(s.noises, samples) })
	}
	return studios
}

// trim says where speech truly begins and ends: at a sample within 40 dB of its peak.
func trim(samples []int16) []int16 {
	least := slices.Max(samples) / 100
	faint := func(s int16) bool { return -least < s && s < least }
	for faint(samples[0]) {
		samples = samples[1:]
	}
	for faint(samples[len(samples)-1]) {
		samples = samples[:len(samples)-1]
	}
	return samples
}

// scaled returns the samples at a level, which is their root mean square.
func scaled(samples []int16, level float64) []int16 {
	gain := level / math.Sqrt(float64(variance(samples)))
	out := make([]int16, len(samples))
	for i, s := range samples {
		out[i] = toSample(float64(s) * gain)
	}
	return out
}

// overNoise adds noise, over and over, to the samples.
func overNoise(samples, noise []int16) []int16 {
	out := make([]int16, len(samples))
	for i, s := range samples {
		out[i] = toSample(float64(s) + float64(noise[i%len(noise)]))
	}
	return out
}

type botKind string

const (
	paced       botKind = "paced"
	allAtOnce   botKind = "all at once"
	interrupted botKind = "interrupted"
	background  botKind = "with a background"
)

// exchange records a greeting, one turn and its reply, and returns the true time to reply.
func (s *studio) exchange(random *rand.Rand, f Format, kind botKind, noisy bool) (r *recording, reply, end time.Duration) {
	between := func(low, high time.Duration) time.Duration {
		return low + time.Duration(random.Int64N(int64(high-low)))
	}
	length := func(samples []int16) time.Duration { return durationOf(len(samples), s.rate) }
	rest := func(d time.Duration) []int16 { return make([]int16, samplesIn(d, s.rate)) }
	level := 1000 + 3000*random.Float64() // 30 to 18 dB below full scale
	phrase := func() []int16 { return scaled(s.phrases[random.IntN(len(s.phrases))], level) }
	noise := func() []int16 { return scaled(s.noises[random.IntN(len(s.noises))], level/10) }

	greeting, turn, answer := phrase(), phrase(), phrase()
	greetsAt := between(200*ms, time.Second)
	speaksAt := greetsAt + length(greeting) + between(300*ms, 1500*ms)
	if kind == interrupted {
		greeting, speaksAt = slices.Concat(greeting, phrase(), s.phrases[len(s.phrases)-1]), greetsAt+between(time.Second, 3*time.Second)
		turn = slices.Concat(turn, rest(150*ms), phrase())
	}
	reply = between(300*ms, 3*time.Second)
	answersAt := speaksAt + length(turn) + reply
	end = answersAt + length(answer) + time.Second

	r = &recording{format: f}
	frame := 20 * ms
	if f.Encoding == Linear16 {
		frame = 100 * ms // as Exotel
	}
	line := slices.Concat(rest(speaksAt), turn, rest(end-speaksAt-length(turn)))
	if noisy {
		line = overNoise(line, noise())
	}
	r.stream(Caller, 0, frame, line)
	switch kind {
	case paced:
		r.stream(Bot, greetsAt, frame, greeting)
		r.stream(Bot, answersAt, frame, answer)
	case interrupted:
		r.flush(speaksAt + between(200*ms, 400*ms))
		fallthrough
	case allAtOnce:
		r.botSends(greetsAt, greeting)
		r.botSends(answersAt, answer)
	case background:
		voice := slices.Concat(rest(greetsAt), greeting, rest(answersAt-greetsAt-length(greeting)), answer, rest(time.Second))
		r.stream(Bot, 0, frame, overNoise(voice, noise()))
	}
	for i := range r.events { // the network's jitter, too little to change their order
		r.events[i].at += between(0, 15*ms)
	}
	return r, reply, end
}

// With -v -exchanges 100 this logs the figures of docs/history.md.
func TestRepliesAreTimedOnSynthesizedSpeech(t *testing.T) {
	t.Parallel()
	studios := newStudios(t)
	random := rand.New(rand.NewPCG(1, 2))
	for _, noisy := range []bool{false, true} {
		for _, kind := range []botKind{paced, allAtOnce, interrupted, background} {
			var found, onTime, extra int
			var offBy []time.Duration
			for _, f := range slices.Repeat(carriersFormats, *exchanges) {
				r, reply, end := studios[f.Rate].exchange(random, f, kind, noisy)
				got := r.measure(end)
				extra += max(got.Turns-1, 0)
				if len(got.Replies) != 1 {
					continue
				}
				found++
				offBy = append(offBy, (got.Replies[0] - reply).Abs())
				if (got.Replies[0] - reply).Abs() <= 150*ms {
					onTime++
				}
			}
			slices.Sort(offBy)
			all := *exchanges * len(carriersFormats)
			name := fmt.Sprintf("a bot %s, noise %v", kind, noisy)
			t.Logf("%s: %d of %d turns found, %d false; %d replies within 150 ms, half within %v, all within %v",
				name, found, all, extra, onTime, offBy[found/2].Round(ms), offBy[found-1].Round(ms))
			assert.GreaterOrEqual(t, found*100, all*95, name)
			assert.GreaterOrEqual(t, onTime*100, found*95, name)
			assert.LessOrEqual(t, extra*100, all*5, name)
		}
	}
}
