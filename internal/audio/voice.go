package audio

import (
	"math"
	"sync"
)

// Voice returns a second of sung vowels, which stands in for speech in simulations.
var Voice = sync.OnceValue(func() *Clip {
	const (
		rate, syllable = 8000, 2000 // samples
		peak           = 12_000
	)
	// The resonances of the mouth for "ah", "ee", "oh" and "eh", in Hz.
	vowels := [][]float64{{730, 1090, 2440}, {300, 2250, 3000}, {570, 840, 2410}, {530, 1840, 2480}}
	wave := make([]float64, len(vowels)*syllable)
	var phase, loudest float64
	for i := range wave {
		// Each syllable swells and fades, and the pitch falls as at the end of a sentence.
		swell := math.Sin(math.Pi * float64(i%syllable) / syllable)
		pitch := 150 + 15*swell - 40*float64(i)/float64(len(wave))
		phase += 2 * math.Pi * pitch / rate
		for harmonic := 1.0; harmonic*pitch < 3400; harmonic++ {
			wave[i] += math.Sqrt(swell) * resonance(harmonic*pitch, vowels[i/syllable]) / harmonic * math.Sin(harmonic*phase)
		}
		loudest = max(loudest, math.Abs(wave[i]))
	}
	samples := make([]int16, len(wave))
	for i, x := range wave {
		samples[i] = toSample(peak * x / loudest)
	}
	return newClip(samples, rate)
})

// resonance returns the gain at a frequency of resonators that stand one after another.
func resonance(hertz float64, centres []float64) float64 {
	const bandwidth = 100
	gain := 1.0
	for _, centre := range centres {
		gain *= centre * centre / math.Hypot(centre*centre-hertz*hertz, bandwidth*hertz)
	}
	return gain
}
