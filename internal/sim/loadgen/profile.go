package loadgen

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"

	"github.com/gorilla/websocket"

	"callgate/internal/audio"
	carriers "callgate/internal/carrier"
)

// Profile names the messages that a call speaks.
type Profile string

// The profiles, with the frames that each sends by default.
const (
	Plain  Profile = "plain"  // binary frames of 560 B every 20 ms
	Exotel Profile = "exotel" // Voicebot events with 3,200 B of 16-bit PCM at 8 kHz every 200 ms
	Twilio Profile = "twilio" // Media Streams events with 160 B of mu-law every 20 ms
	Plivo  Profile = "plivo"  // audio streaming events, with the same audio
	Telnyx Profile = "telnyx" // media streaming events, with the same audio
)

// ProfileNames lists the profiles for a person.
const ProfileNames = "twilio, exotel, plivo, telnyx or plain"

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

// format returns that of a carrier's profile, as its start declares it.
func (p Profile) format() audio.Format {
	opening := p.carrier().Opening("0")
	stream, _ := carriers.Recognise([]byte(opening[len(opening)-1]))
	return stream.Format
}

// A script writes the messages of one call and reads its echoes.
type script struct {
	profile  Profile
	interval time.Duration
	stamps   *stamps
	call     uint32
	sid      string // the part that the stream's and the call's ids share
}

func newScript(opts *CallOptions, stamps *stamps, call uint32) script {
	return script{opts.Profile, opts.Interval, stamps, call, fmt.Sprintf("%032x", call)}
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
	return s.appendMedia(b, n, func(b []byte) []byte { return s.stamps.append(b, s.call, n) })
}

// appendMedia appends the message for frame n, around the payload that appendAudio appends.
func (s *script) appendMedia(b []byte, n int64, appendAudio func([]byte) []byte) []byte {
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
