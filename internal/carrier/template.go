package carrier

import (
	"strconv"
	"strings"
	"time"

	"callgate/internal/audio"
)

// template is a message with blanks:
//
//	$I  an id
//	$C  the number of a chunk of audio, from 1
//	$N  the number of the message, where the start is 1
//	$T  the chunk's time, in milliseconds
//	$A  the audio, in base64
//	$E  its encoding, as a media type
//	$R  its samples a second
type template string

// blanks is what a template is filled with.
type blanks struct {
	id     string
	chunk  int64
	at     time.Duration
	audio  func(dst []byte) []byte
	format audio.Format
}

func (t template) appendTo(dst []byte, with blanks) []byte {
	for {
		text, rest, found := strings.Cut(string(t), "$")
		dst = append(dst, text...)
		if !found {
			return dst
		}
		switch rest[0] {
		case 'I':
			dst = append(dst, with.id...)
		case 'C':
			dst = strconv.AppendInt(dst, with.chunk, 10)
		case 'N':
			dst = strconv.AppendInt(dst, with.chunk+1, 10)
		case 'T':
			dst = strconv.AppendInt(dst, with.at.Milliseconds(), 10)
		case 'A':
			dst = with.audio(dst)
		case 'E':
			dst = append(dst, encodingNames[with.format.Encoding][0]...)
		case 'R':
			dst = strconv.AppendInt(dst, int64(with.format.Rate), 10)
		}
		t = template(rest[1:])
	}
}

// Opening returns the messages that come before the audio, in a made-up call whose ids
// are built from id.
func (c *Carrier) Opening(id string) (messages []string) {
	for _, message := range c.opening {
		messages = append(messages, string(message.appendTo(nil, blanks{id: id})))
	}
	return messages
}

// AppendMedia appends that call's message for chunk n, counted from 0, without allocating.
// appendAudio appends the chunk in base64.
func (c *Carrier) AppendMedia(dst []byte, id string, n int64, at time.Duration, appendAudio func([]byte) []byte) []byte {
	return c.media.appendTo(dst, blanks{id: id, chunk: n + 1, at: at, audio: appendAudio})
}

// Stop returns the message that ends that call after so many chunks.
func (c *Carrier) Stop(id string, chunks int64) string {
	return string(c.stop.appendTo(nil, blanks{id: id, chunk: chunks + 1}))
}
