package loadgen

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"

	"github.com/gorilla/websocket"

	carriers "callgate/internal/carrier"
)

// Profile names the messages that a call speaks.
type Profile string

// The profiles, with the frames that each sends by default.
const (
	Plain  Profile = "plain"  // binary frames of 560 B every 20 ms
	Exotel Profile = "exotel" // Voicebot events with 3,200 B of 16-bit PCM at 8 kHz every 200 ms
	Twilio Profile = "twilio" // Media Streams events with 160 B of mu-law every 20 ms
)

// maxEnvelope bounds what a media event adds to its payload.
const maxEnvelope = 256

func (p Profile) frames() (size int, interval time.Duration, ok bool) {
	if c := p.carrier(); c != nil {
		return c.ChunkSize, c.ChunkTime, true
	}
	return 560, 20 * time.Millisecond, p == Plain
}

// carrier returns nil for Plain.
func (p Profile) carrier() *carriers.Carrier { return carriers.Named(string(p)) }

// A script writes the messages of one call and reads its echoes.
type script struct {
	profile  Profile
	interval time.Duration
	audio    *audio
	call     uint32
	sid      string // the part that the stream's and the call's ids share
}

func newScript(opts *CallOptions, audio *audio, call uint32) script {
	return script{opts.Profile, opts.Interval, audio, call, fmt.Sprintf("%032x", call)}
}

func (s *script) messageType() int {
	if s.profile == Plain {
		return websocket.BinaryMessage
	}
	return websocket.TextMessage
}

// opening returns the messages that come before the audio.
func (s *script) opening() []string {
	if c := s.profile.carrier(); c != nil {
		return c.Opening(s.sid)
	}
	return nil
}

// closing returns the messages that end a call of so many frames.
func (s *script) closing(frames int64) []string {
	if c := s.profile.carrier(); c != nil {
		return []string{c.Stop(s.sid, frames)}
	}
	return nil
}

// appendFrame appends frame n, counted from 0, without allocating.
func (s *script) appendFrame(b []byte, n int64) []byte {
	appendAudio := func(b []byte) []byte { return s.audio.append(b, s.call, n) }
	if c := s.profile.carrier(); c != nil {
		return c.AppendMedia(b, s.sid, n, time.Duration(n)*s.interval, appendAudio)
	}
	return appendAudio(b)
}

// payload returns the audio in a message, or nil. A bot may put the audio that
// it echoes in an event of its own, spaced and escaped as it likes.
func (s *script) payload(message []byte) []byte {
	if s.profile == Plain {
		return message
	}
	if _, rest, ok := bytes.Cut(message, []byte(`"payload":"`)); ok {
		if text, _, ok := bytes.Cut(rest, []byte(`"`)); ok && bytes.IndexByte(text, '\\') < 0 {
			return text
		}
	}
	var event struct{ Media struct{ Payload string } }
	if json.Unmarshal(message, &event) != nil {
		return nil
	}
	return []byte(event.Media.Payload)
}
