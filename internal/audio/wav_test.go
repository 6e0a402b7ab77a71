package audio

import (
	"bytes"
	"encoding/binary"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/testenv"
)

func TestMain(m *testing.M) {
	testenv.SeedProperties()
	os.Exit(m.Run())
}

func output(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	out, err := exec.Command(testenv.Program(t, program), args...).Output()
	require.NoError(t, err, "%s %v", program, args)
	return out
}

// soxTone has sox save half a second of 1 kHz, at half of full scale.
func soxTone(t *testing.T, name, options string) string {
	path := filepath.Join(t.TempDir(), name)
	output(t, "sox", slices.Concat(strings.Fields("-R -n "+options), []string{path}, strings.Fields("synth 0.5 sine 1000 vol 0.5"))...)
	return path
}

// amplitudeAt returns how much of a frequency the samples hold, and the amplitude of all the rest.
func amplitudeAt(samples []int16, rate int, hertz float64) (amplitude, rest float64) {
	var re, im float64
	for i, s := range samples {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / float64(rate))
		re, im = re+float64(s)*cos, im+float64(s)*sin
	}
	amplitude = 2 * math.Hypot(re, im) / float64(len(samples))
	return amplitude, math.Sqrt(max(0, 2*float64(variance(samples))-amplitude*amplitude))
}

func TestWhatSoxSavesPlaysInEveryFormat(t *testing.T) {
	t.Parallel()
	for _, options := range []string{
		"-r 8000 -e u-law", "-r 8000 -e a-law -c 2", "-r 11025 -b 8", "-r 16000 -b 16", "-r 22050 -b 24",
		"-r 44100 -b 16 -c 2", "-r 48000 -b 24 -c 2", "-r 48000 -b 24 -t wavpcm", "-r 96000 -b 32 -e signed",
		"-r 44100 -b 32 -e float -c 2", "-r 192000 -b 64 -e float", "-r 32000 -b 16 -c 6",
	} {
		clip, err := ReadWAV(soxTone(t, "tone.wav", options))
		require.NoError(t, err, options)
		for _, f := range carriersFormats {
			assert.InDelta(t, 500*ms, f.Duration(len(clip.In(f))), float64(ms), "%s as %v", options, f)
			middle := f.Encoding.Decode(clip.In(f))[f.Rate/10 : f.Rate*4/10]
			amplitude, rest := amplitudeAt(middle, f.Rate, 1000)
			assert.InEpsilon(t, 1<<14, amplitude, 0.04, "%s as %v", options, f)
			assert.Less(t, rest, amplitude/25, "%s as %v", options, f)
		}
	}
}

func TestWhatIsTooHighForALineIsRemovedAndNotFoldedDown(t *testing.T) {
	for _, hertz := range []float64{4600, 7000, 15000} {
		samples := Linear16.Decode(newClip(sine(44100, hertz, 20000, time.Second), 44100).In(Format{Linear16, 8000}))
		assert.Less(t, variance(samples[800:7200]), float32(silence), "%v Hz", hertz)
	}
}

func TestRinging(t *testing.T) {
	samples := MuLaw.Decode(Ringing().In(Telephone))
	require.Len(t, samples, 6*8000)
	for _, hertz := range []float64{440, 480} {
		amplitude, _ := amplitudeAt(samples[:2*8000], 8000, hertz)
		assert.InEpsilon(t, 3000, amplitude, 0.03)
	}
	assert.Zero(t, variance(samples[2*8000:]))
}

func chunk(name string, body []byte) []byte {
	return slices.Concat(sized(name, uint32(len(body))), body, make([]byte, len(body)%2))
}

func sized(name string, size uint32) []byte {
	return binary.LittleEndian.AppendUint32([]byte(name), size)
}

func formatChunk(code, channels uint16, rate uint32, bits uint16) []byte {
	body, _ := binary.Append(nil, binary.LittleEndian, struct {
		Code, Channels       uint16
		Rate, BytesPerSecond uint32
		FrameSize, Bits      uint16
	}{code, channels, rate, rate * uint32(channels*bits/8), channels * bits / 8, bits})
	return chunk("fmt ", body)
}

func wavOf(chunks ...[]byte) []byte {
	return chunk("RIFF", append([]byte("WAVE"), slices.Concat(chunks...)...))
}

func decode(file []byte) (*Clip, error) { return DecodeWAV(bytes.NewReader(file), int64(len(file))) }

func TestChunksAsRecordersWriteThem(t *testing.T) {
	sound := Linear16.Encode(tone(100 * ms))
	format, data := formatChunk(wavPCM, 1, 8000, 16), chunk("data", sound)
	longSizes := chunk("ds64", append(binary.LittleEndian.AppendUint64(make([]byte, 8), uint64(len(sound))), make([]byte, 12)...))
	for name, file := range map[string][]byte{
		"tags after the audio":      wavOf(format, data, chunk("LIST", []byte("INFOINAM")), chunk("id3 ", []byte("ID3"))),
		"fillers before it":         wavOf(chunk("JUNK", make([]byte, 28)), format, chunk("FLLR", make([]byte, 4008)), data),
		"a chunk of odd size":       wavOf(chunk("bext", make([]byte, 603)), format, data),
		"the format last":           wavOf(data, format),
		"sox's size for a pipe":     wavOf(format, sized("data", 0x7ffff000), sound),
		"ffmpeg's size for a pipe":  wavOf(format, sized("data", 0xffffffff), sound),
		"a size that was left at 0": wavOf(format, sized("data", 0), sound),
		"RF64":                      append([]byte("RF64"), wavOf(longSizes, format, sized("data", 0xffffffff), sound, chunk("LIST", []byte("INFO")))[4:]...),
	} {
		clip, err := decode(file)
		require.NoError(t, err, name)
		assert.Equal(t, sound, clip.In(Format{Linear16, 8000}), name)
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	format, data := formatChunk(wavMuLaw, 1, 8000, 8), chunk("data", make([]byte, 800))
	for why, file := range map[string][]byte{
		"is empty":                    nil,
		"is not WAV":                  []byte("hello"),
		"is MP3":                      []byte("ID3\x04\x00"),
		"is MP4 or M4A":               []byte("\x00\x00\x00\x1cftypM4A "),
		"has no audio":                wavOf(format, chunk("data", nil)),
		"damaged or cut short":        wavOf(format),
		"header is damaged":           wavOf(chunk("fmt ", []byte{1, 0}), data),
		"with 700 of its 800 bytes":   wavOf(format, data[:708]),
		"0 channels":                  wavOf(formatChunk(wavPCM, 0, 8000, 16), data),
		"rate is 0 Hz":                wavOf(formatChunk(wavPCM, 1, 0, 16), data),
		"encoding 0x3 with 16 bits":   wavOf(formatChunk(wavFloat, 1, 8000, 16), data),
		"lasts 301 s: cut it to 5 mi": wavOf(format, chunk("data", make([]byte, 300*8000+1))),
	} {
		_, err := decode(file)
		assert.ErrorContains(t, err, why)
	}
	_, err := decode(wavOf(format, chunk("data", make([]byte, 300*8000))))
	assert.NoError(t, err, "five minutes exactly")
	_, err = ReadWAV(t.TempDir())
	assert.ErrorContains(t, err, "not a regular file")

	for why, path := range map[string]string{
		"compressed with IMA ADPCM": soxTone(t, "a.wav", "-r 8000 -e ima-adpcm"),
		"compressed with GSM":       soxTone(t, "a.wav", "-r 8000 -e gsm-full-rate"),
		"is FLAC":                   soxTone(t, "a.wav", "-t flac"),
		"is AIFF":                   soxTone(t, "a.aiff", ""),
	} {
		_, err := ReadWAV(path)
		assert.ErrorContains(t, err, path)
		assert.ErrorContains(t, err, why)
	}
}

func FuzzDecodeWAV(f *testing.F) {
	f.Add(wavOf(formatChunk(wavPCM, 2, 44100, 24), chunk("data", make([]byte, 60))))
	f.Add(wavOf(chunk("ds64", make([]byte, 28)), formatChunk(wavFloat, 1, 8000, 32), sized("data", 0), bytes.Repeat([]byte{0xff}, 8)))
	f.Fuzz(func(t *testing.T, file []byte) {
		if clip, err := decode(file); err == nil {
			assert.NotEmpty(t, clip.In(Telephone))
		}
	})
}
