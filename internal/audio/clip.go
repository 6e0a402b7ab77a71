package audio

import (
	"math"
	"sync"
	"time"
)

// clipRate is the highest rate that a carrier plays, and so the highest that a clip keeps.
const clipRate = 24_000

// A Clip is a sound that can be had in any format. It is safe for concurrent use.
type Clip struct {
	samples   []int16
	rate      int
	converted sync.Map // from a Format to a func() []byte
}

func newClip(samples []int16, rate int) *Clip {
	kept := min(rate, clipRate)
	return &Clip{samples: resample(samples, rate, kept), rate: kept}
}

// Duration returns how long the clip plays.
func (c *Clip) Duration() time.Duration { return durationOf(len(c.samples), c.rate) }

// In returns the clip's audio, which must not be changed. Each format is converted
// once and then kept, so a peer must not be free to choose among many.
func (c *Clip) In(f Format) []byte {
	convert, _ := c.converted.LoadOrStore(f, sync.OnceValue(func() []byte {
		return f.Encoding.Encode(resample(c.samples, c.rate, f.Rate))
	}))
	return convert.(func() []byte)()
}

// Ringing returns one cycle of North America's ringing tone: 440 and 480 Hz for
// two seconds, and then four of silence.
var Ringing = sync.OnceValue(func() *Clip {
	const (
		rate, amplitude = 8000, 3000
		ring, cycle     = 2.0, 6.0
		fade            = 0.01 // seconds at each end, or it would click
	)
	samples := make([]int16, cycle*rate)
	for i := range samples[:ring*rate] {
		t := float64(i) / rate
		volume := min(1, t/fade, (ring-t)/fade)
		samples[i] = toSample(amplitude * volume * (math.Sin(2*math.Pi*440*t) + math.Sin(2*math.Pi*480*t)))
	}
	return newClip(samples, rate)
})

// resample changes the rate with a windowed sinc, which also removes the
// frequencies that the lower rate cannot carry.
func resample(samples []int16, from, to int) []int16 {
	if from == to {
		return samples
	}
	const (
		phases = 256 // places between two samples for which a filter is made
		lobes  = 16  // of the sinc, on each side
	)
	cutoff := 0.92 * min(1, float64(to)/float64(from))
	reach := int(lobes / cutoff)
	var filters [phases][]float32
	for phase := range filters {
		for tap := -reach; tap <= reach; tap++ {
			x := math.Pi * cutoff * (float64(tap) - (float64(phase)+0.5)/phases)
			window := (1 + math.Cos(x/lobes)) / 2
			filters[phase] = append(filters[phase], float32(cutoff*window*math.Sin(x)/x))
		}
	}
	out := make([]int16, (int64(len(samples))*int64(to)+int64(from)-1)/int64(from))
	for i := range out {
		position := int64(i) * int64(from) * phases / int64(to)
		first := int(position/phases) - reach
		filter := filters[position%phases][max(-first, 0):]
		var sum float32
		for j, sample := range samples[max(first, 0):min(first+2*reach+1, len(samples))] {
			sum += filter[j] * float32(sample)
		}
		out[i] = toSample(float64(sum))
	}
	return out
}

func toSample(x float64) int16 {
	if math.IsNaN(x) {
		return 0
	}
	return int16(math.Round(min(max(x, math.MinInt16), math.MaxInt16)))
}
