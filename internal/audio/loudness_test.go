package audio

import (
	"bytes"
	"encoding/base64"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

var carriersFormats = []Format{Telephone, {ALaw, 8000}, {Linear16, 8000}, {Linear16, 16000}, {Linear16, 24000}}

func sine(rate int, hertz, amplitude float64, d time.Duration) []int16 {
	samples := make([]int16, samplesIn(d, rate))
	for i := range samples {
		samples[i] = int16(amplitude * math.Sin(2*math.Pi*hertz*float64(i)/float64(rate)))
	}
	return samples
}

func TestEverySampleSurvivesItsEncoding(t *testing.T) {
	var samples []int16
	for s := math.MinInt16; s <= math.MaxInt16; s++ {
		samples = append(samples, int16(s))
	}
	assert.Equal(t, samples, Linear16.Decode(Linear16.Encode(samples)))
	for _, e := range []Encoding{MuLaw, ALaw} {
		for i, got := range e.Decode(e.Encode(samples)) {
			want := float64(samples[i])
			if math.Abs(float64(got)-want) > 16+math.Abs(want)/24 {
				t.Fatalf("encoding %d turns %v into %d", e, want, got)
			}
		}
	}
}

func TestSoundAndSilence(t *testing.T) {
	for _, f := range carriersFormats {
		quiet := f.Encoding.Encode(make([]int16, f.Rate))
		tone := func(amplitude float64, d time.Duration) []byte {
			return f.Encoding.Encode(sine(f.Rate, 440, amplitude, d))
		}
		for name, c := range map[string]struct {
			data  []byte
			sound bool
		}{
			"nothing":                  {nil, false},
			"silence":                  {quiet, false},
			"bytes of zero":            {make([]byte, 800), false},
			"bytes of 0x7f":            {bytes.Repeat([]byte{0x7f}, 800), false},
			"a faint hum":              {tone(50, time.Second), false},
			"a quiet voice":            {tone(400, time.Second), true},
			"less than a block":        {tone(8000, 5*time.Millisecond), true},
			"a moment in long silence": {slices.Concat(quiet, tone(400, blockLength), quiet), true},
		} {
			var d Detector
			d.Start(f)
			d.WriteBase64(base64.StdEncoding.AppendEncode(nil, c.data))
			assert.Equal(t, c.sound, d.End(), "%s in %v", name, f)
		}
		offset, found := f.FirstSound(slices.Concat(quiet, tone(8000, time.Second)))
		assert.True(t, found)
		assert.Equal(t, time.Second, offset)
	}
}

func TestLoudnessIsTheSameHoweverTheTextIsCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := rapid.SampledFrom(carriersFormats).Draw(t, "format")
		data := bytes.Repeat(rapid.SliceOf(rapid.Byte()).Draw(t, "data"), rapid.IntRange(1, 200).Draw(t, "times"))
		alphabet := rapid.SampledFrom([]*base64.Encoding{base64.StdEncoding, base64.RawURLEncoding}).Draw(t, "alphabet")
		text := bytes.ReplaceAll(alphabet.AppendEncode(nil, data), []byte("/"), []byte(`\/`))

		var want, got []block
		for samples := range slices.Chunk(f.Encoding.Decode(data), samplesIn(blockLength, f.Rate)) {
			want = append(want, block{variance(samples), durationOf(len(samples), f.Rate)})
		}
		var g gauge
		keep := func(b block) { got = append(got, b) }
		g.start(f)
		for piece := range slices.Chunk(text, rapid.IntRange(1, 2000).Draw(t, "piece")) {
			g.writeBase64(piece, keep)
		}
		g.endBlock(keep)

		require.Len(t, got, len(want))
		for i := range want {
			assert.Equal(t, want[i].length, got[i].length)
			assert.InDelta(t, want[i].power, got[i].power, float64(want[i].power)/1e4+0.01)
		}
	})
}

func variance(samples []int16) float32 {
	var mean, sum float64
	for _, s := range samples {
		mean += float64(s) / float64(len(samples))
	}
	for _, s := range samples {
		sum += (float64(s) - mean) * (float64(s) - mean)
	}
	return float32(sum / float64(len(samples)))
}

func TestDetectorAllocatesNothing(t *testing.T) {
	text := base64.StdEncoding.AppendEncode(nil, make([]byte, 1001))
	var d Detector
	for _, f := range carriersFormats {
		assert.Zero(t, testing.AllocsPerRun(10, func() {
			d.Start(f)
			d.WriteBase64(text[:7])
			d.WriteBase64(text[7:])
			d.End()
		}))
	}
}
