package audio

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"
)

const (
	// MaxClip is the longest WAV file that is read.
	MaxClip = 5 * time.Minute

	maxChannels = 8
	maxChunks   = 1000
	// A program that writes to a pipe cannot go back to fill in the audio's size. It
	// leaves a size from this one up, or zero.
	unknownSize = 0x7ff00000

	howToConvert = "save it as a WAV file of 16-bit PCM"
)

// The codes by which a WAV file names its encoding.
const (
	wavPCM        = 1
	wavFloat      = 3
	wavALaw       = 6
	wavMuLaw      = 7
	wavExtensible = 0xfffe // the real code comes later
)

var compressions = map[uint16]string{0x02: "ADPCM", 0x11: "IMA ADPCM", 0x31: "GSM", 0x55: "MP3"}

// otherFiles are the kinds of file that are most often taken for WAV, by their first bytes.
var otherFiles = []struct {
	offset      int
	magic, name string
}{
	{0, "ID3", "MP3"}, {0, "\xff\xfb", "MP3"}, {0, "\xff\xf3", "MP3"}, {4, "ftyp", "MP4 or M4A"},
	{0, "OggS", "Ogg"}, {0, "fLaC", "FLAC"}, {0, "FORM", "AIFF"}, {0, "#!AMR", "AMR"}, {0, "RIFX", "big-endian WAV"},
}

// ReadWAV reads a WAV file, and mixes its channels into one.
func ReadWAV(path string) (*Clip, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() { // opening a pipe would wait for its writer
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	clip, err := DecodeWAV(file, info.Size())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return clip, nil
}

// DecodeWAV is [ReadWAV] for the contents of a file.
func DecodeWAV(file io.ReaderAt, size int64) (*Clip, error) {
	description, data, err := findChunks(file, size)
	if err != nil {
		return nil, err
	}
	layout, err := parseLayout(description)
	if err != nil {
		return nil, err
	}
	frame := make([]byte, layout.channels*layout.width)
	frames := data.Size() / int64(len(frame))
	switch {
	case frames == 0:
		return nil, errors.New("the file has no audio")
	case frames > int64(samplesIn(MaxClip, layout.rate)):
		seconds := math.Ceil(float64(frames) / float64(layout.rate))
		return nil, fmt.Errorf("the audio lasts %.0f s: cut it to %.0f minutes or less", seconds, MaxClip.Minutes())
	}
	samples, reader := make([]int16, frames), bufio.NewReaderSize(data, 64<<10)
	for i := range samples {
		if _, err := io.ReadFull(reader, frame); err != nil {
			return nil, err
		}
		var sum float64
		for at := 0; at < len(frame); at += layout.width {
			sum += layout.sample(frame[at : at+layout.width])
		}
		samples[i] = toSample(sum / float64(layout.channels))
	}
	return newClip(samples, layout.rate), nil
}

// findChunks returns the start of the "fmt " chunk, and the audio.
func findChunks(file io.ReaderAt, fileSize int64) (description []byte, data *io.SectionReader, err error) {
	read := func(offset, size int64) []byte {
		b, readErr := io.ReadAll(io.NewSectionReader(file, offset, size))
		err = cmp.Or(err, readErr)
		return b
	}
	head := read(0, 12)
	if notWAV := checkHead(head); notWAV != nil {
		return nil, nil, cmp.Or(err, notWAV)
	}
	offset, longSize := int64(len(head)), int64(0)
	for range maxChunks {
		header := read(offset, 8)
		if len(header) < 8 {
			break
		}
		size := int64(binary.LittleEndian.Uint32(header[4:]))
		offset += 8
		switch string(header[:4]) {
		case "fmt ":
			description = read(offset, min(size, 40))
		case "ds64": // RF64 has the audio's size here
			if sizes := read(offset, 16); len(sizes) == 16 {
				longSize = int64(binary.LittleEndian.Uint64(sizes[8:]) & math.MaxInt64)
			}
		case "data":
			if size == 0 || size >= unknownSize {
				size = cmp.Or(longSize, fileSize-offset)
			}
			if size > fileSize-offset {
				return nil, nil, fmt.Errorf("the file is cut short, with %d of its %d bytes of audio: copy it again", fileSize-offset, size)
			}
			data = io.NewSectionReader(file, offset, size)
		}
		if description != nil && data != nil {
			return description, data, err
		}
		offset += size + size%2
	}
	return nil, nil, cmp.Or(err, errors.New("the file is damaged or cut short: "+howToConvert))
}

func checkHead(head []byte) error {
	if len(head) == 0 {
		return errors.New("the file is empty")
	}
	isRIFF := bytes.HasPrefix(head, []byte("RIFF")) || bytes.HasPrefix(head, []byte("RF64"))
	if isRIFF && bytes.HasSuffix(head, []byte("WAVE")) {
		return nil
	}
	for _, other := range otherFiles {
		if bytes.HasPrefix(head[min(other.offset, len(head)):], []byte(other.magic)) {
			return fmt.Errorf("the file is %s: %s", other.name, howToConvert)
		}
	}
	return errors.New("the file is not WAV: " + howToConvert)
}

// A wavLayout says how a file's samples are written.
type wavLayout struct {
	channels, rate int
	width          int                  // of a sample, in bytes
	sample         func([]byte) float64 // on the scale of 16 bits
}

func parseLayout(description []byte) (wavLayout, error) {
	if len(description) < 16 {
		return wavLayout{}, errors.New("the file's header is damaged: " + howToConvert)
	}
	order := binary.LittleEndian
	code, bits := order.Uint16(description), int(order.Uint16(description[14:]))
	if code == wavExtensible && len(description) >= 26 {
		code = order.Uint16(description[24:])
	}
	l := wavLayout{channels: int(order.Uint16(description[2:])), rate: int(order.Uint32(description[4:])), width: (bits + 7) / 8}
	l.sample = sampleReader(code, l.width)
	switch frameSize := int(order.Uint16(description[12:])); {
	case compressions[code] != "":
		return l, fmt.Errorf("the audio is compressed with %s: %s", compressions[code], howToConvert)
	case l.sample == nil:
		return l, fmt.Errorf("the audio has the encoding %#x with %d bits, which is not supported: %s", code, bits, howToConvert)
	case l.channels < 1 || l.channels > maxChannels:
		return l, fmt.Errorf("the audio has %d channels: save it as mono or stereo", l.channels)
	case l.rate < MinRate || l.rate > MaxRate:
		return l, fmt.Errorf("the audio's rate is %d Hz: save it at %d to %d Hz", l.rate, MinRate, MaxRate)
	case frameSize > l.channels*l.width:
		return l, errors.New("the file has padding between its samples: " + howToConvert)
	}
	return l, nil
}

// sampleReader returns nil for an encoding that it does not know.
func sampleReader(code uint16, width int) func([]byte) float64 {
	const fullScale = 1 << 15
	switch {
	case code == wavPCM && width == 1:
		return func(b []byte) float64 { return (float64(b[0]) - 128) * 256 }
	case code == wavPCM && 2 <= width && width <= 4:
		return func(b []byte) float64 { return float64(int16(binary.LittleEndian.Uint16(b[width-2:]))) }
	case code == wavFloat && width == 4:
		return func(b []byte) float64 {
			return fullScale * float64(math.Float32frombits(binary.LittleEndian.Uint32(b)))
		}
	case code == wavFloat && width == 8:
		return func(b []byte) float64 { return fullScale * math.Float64frombits(binary.LittleEndian.Uint64(b)) }
	case code == wavMuLaw && width == 1:
		return func(b []byte) float64 { return float64(expanded[MuLaw][b[0]]) }
	case code == wavALaw && width == 1:
		return func(b []byte) float64 { return float64(expanded[ALaw][b[0]]) }
	}
	return nil
}
