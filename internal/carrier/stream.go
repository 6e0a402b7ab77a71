package carrier

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/internal/audio"
)

const (
	// maxValue is how much is kept of one value in a start.
	maxValue = 256
	// shortestChunk is the least audio that any carrier takes in a message.
	shortestChunk = 20 * time.Millisecond
)

// encodingNames has what carriers call each encoding, in lower case. The first is its media type.
var encodingNames = [...][]string{
	audio.MuLaw:    {"audio/x-mulaw", "pcmu", "mulaw", "ulaw"},
	audio.ALaw:     {"audio/x-alaw", "pcma", "alaw"},
	audio.Linear16: {"audio/x-l16", "audio/l16", "l16"},
}

// rates are those that a stream may have. They are few, as a sound is converted and kept for each.
var rates = []int{8000, 16_000, 24_000}

var startFields = func() *field {
	root := new(field)
	for _, c := range All {
		for _, path := range append([]string{"event", c.callID, c.encoding, c.rate}, c.streamID...) {
			if path != "" {
				root.add(path)
			}
		}
	}
	return root
}()

// Stream is what a carrier's start says of a call. Its zero value is that of an unknown carrier.
type Stream struct {
	Carrier *Carrier
	// Format is that of the audio in both directions. It is zero for a codec that Callgate cannot read.
	Format audio.Format

	id string // escaped for JSON
}

// Recognise reports whether a message is the start of a carrier in the table. The
// message may have been cut short.
func Recognise(message []byte) (Stream, bool) {
	values := valuesIn(message, startFields)
	if values["event"] != "start" {
		return Stream{}, false
	}
	for _, c := range All {
		var id string
		for _, path := range c.streamID {
			id = cmp.Or(id, values[path])
		}
		if id != "" || values[c.callID] != "" {
			quoted, _ := json.Marshal(id) // a string never fails
			return Stream{c, c.format(values[c.encoding], values[c.rate]), string(quoted[1 : len(quoted)-1])}, true
		}
	}
	return Stream{}, false
}

// valuesIn returns the strings and numbers of a message's fields, by their paths.
func valuesIn(message []byte, root *field) map[string]string {
	values, walk := map[string]string{}, newWalker(root)
	for len(message) > 0 {
		of, run, rest := walk.next(message)
		message = rest
		if of != nil && of != root {
			if room := maxValue - len(values[of.path]); room > 0 {
				values[of.path] += string(run[:min(len(run), room)])
			}
		}
	}
	return values
}

// format reads a start's encoding and rate, either of which may be empty.
func (c *Carrier) format(encoding, rate string) audio.Format {
	format := c.usual
	encoding, parameter, _ := strings.Cut(strings.ToLower(encoding), ";") // as in audio/x-l16;rate=16000
	if encoding != "" {
		i := slices.IndexFunc(encodingNames[:], func(names []string) bool { return slices.Contains(names, encoding) })
		if i < 0 {
			return audio.Format{}
		}
		format.Encoding = audio.Encoding(i)
	}
	_, rateParameter, _ := strings.Cut(parameter, "rate=")
	if rate = cmp.Or(rate, rateParameter); rate != "" {
		number, _ := strconv.ParseFloat(rate, 64) // zero, which is no rate, if it is no number
		format.Rate = int(number)
	}
	if !slices.Contains(rates, format.Rate) {
		return audio.Format{}
	}
	return format
}

// Audible reports whether the stream's audio can be read.
func (s Stream) Audible() bool { return s.Format.Rate != 0 }

// Playable reports whether it is sure how audio for the stream is written.
func (s Stream) Playable() bool {
	unsure := s.Format.Encoding == audio.Linear16 && s.Carrier.unsureOf16Bits
	return s.Audible() && !unsure
}

// ChunkSize returns the bytes of audio that one message should play.
func (s Stream) ChunkSize() int { return max(s.Carrier.ChunkSize, s.Format.Size(shortestChunk)) }

// AppendPlay appends the message that plays sound, which is in the stream's format.
func (s Stream) AppendPlay(dst, sound []byte) []byte {
	encode := func(dst []byte) []byte { return base64.StdEncoding.AppendEncode(dst, sound) }
	return s.Carrier.play.appendTo(dst, blanks{id: s.id, audio: encode, format: s.Format})
}

// Flush returns the message that has the carrier drop what it has not played.
func (s Stream) Flush() []byte { return s.Carrier.flush.appendTo(nil, blanks{id: s.id}) }

// AnswersFlush reports whether the carrier then sends a message that is [Flushed].
func (s Stream) AnswersFlush() bool { return s.Carrier.flushedName != "" }
