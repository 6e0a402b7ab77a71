// Package audio works with telephone sound: its encodings, its loudness, and
// the turns that a caller and a bot take. It knows nothing of carriers' messages.
package audio

import (
	"encoding/binary"
	"time"

	"github.com/zaf/g711"
)

// Encoding is how one sample is written.
type Encoding uint8

const (
	MuLaw    Encoding = iota // G.711 μ-law, or PCMU
	ALaw                     // G.711 A-law, or PCMA
	Linear16                 // 16 bits, signed, little-endian
)

// The rates that a Format may have, in samples a second.
const (
	MinRate = 4_000
	MaxRate = 384_000
)

// Format describes audio with one channel.
type Format struct {
	Encoding Encoding
	// Rate is from MinRate to MaxRate.
	Rate int
}

// Telephone is the format of most calls.
var Telephone = Format{MuLaw, 8000}

// Size returns the bytes that d of audio takes, in whole samples.
func (f Format) Size(d time.Duration) int { return samplesIn(d, f.Rate) * f.Encoding.width() }

// Duration returns how long size bytes of audio play.
func (f Format) Duration(size int) time.Duration {
	return durationOf(size/f.Encoding.width(), f.Rate)
}

func samplesIn(d time.Duration, rate int) int { return int(d * time.Duration(rate) / time.Second) }

func durationOf(samples, rate int) time.Duration {
	return time.Duration(samples) * time.Second / time.Duration(rate)
}

func (e Encoding) width() int {
	if e == Linear16 {
		return 2
	}
	return 1
}

// expanded has the sample for each byte of the two G.711 encodings.
var expanded = func() (tables [2][256]int16) {
	for b := range 256 {
		tables[MuLaw][b] = g711.DecodeUlawFrame(uint8(b))
		tables[ALaw][b] = g711.DecodeAlawFrame(uint8(b))
	}
	return tables
}()

// Decode returns the samples in data. Half a sample at its end is left out.
func (e Encoding) Decode(data []byte) []int16 {
	samples := make([]int16, len(data)/e.width())
	for i := range samples {
		if e == Linear16 {
			samples[i] = int16(binary.LittleEndian.Uint16(data[2*i:]))
		} else {
			samples[i] = expanded[e][data[i]]
		}
	}
	return samples
}

// Encode returns samples as bytes.
func (e Encoding) Encode(samples []int16) []byte {
	data := make([]byte, 0, len(samples)*e.width())
	for _, sample := range samples {
		switch e {
		case MuLaw:
			data = append(data, g711.EncodeUlawFrame(sample))
		case ALaw:
			data = append(data, g711.EncodeAlawFrame(sample))
		case Linear16:
			data = binary.LittleEndian.AppendUint16(data, uint16(sample))
		}
	}
	return data
}
