package loadgen

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/gorilla/websocket"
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
	switch p {
	case Plain:
		return 560, 20 * time.Millisecond, true
	case Exotel:
		return 3200, 200 * time.Millisecond, true
	case Twilio:
		return 160, 20 * time.Millisecond, true
	}
	return 0, 0, false
}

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
	switch s.profile {
	case Exotel:
		return []string{`{"event":"connected"}`, fmt.Sprintf(
			`{"event":"start","sequence_number":1,"stream_sid":"%[1]s","start":{"stream_sid":"%[1]s","call_sid":"%[1]s",`+
				`"account_sid":"loadtest","from":"+15555550100","to":"+15555550101","custom_parameters":{},`+
				`"media_format":{"encoding":"base64","sample_rate":"8000","bit_rate":"128kbps"}}}`, s.sid)}
	case Twilio:
		return []string{`{"event":"connected","protocol":"Call","version":"1.0.0"}`, fmt.Sprintf(
			`{"event":"start","sequenceNumber":"1","streamSid":"MZ%[1]s","start":{"streamSid":"MZ%[1]s","callSid":"CA%[1]s",`+
				`"accountSid":"AC%[1]s","tracks":["inbound"],"customParameters":{},`+
				`"mediaFormat":{"encoding":"audio/x-mulaw","sampleRate":8000,"channels":1}}}`, s.sid)}
	}
	return nil
}

// closing returns the messages that end a call of so many frames.
func (s *script) closing(frames int64) []string {
	switch s.profile {
	case Exotel:
		return []string{fmt.Sprintf(`{"event":"stop","sequence_number":%[2]d,"stream_sid":"%[1]s",`+
			`"stop":{"call_sid":"%[1]s","account_sid":"loadtest","reason":"callended"}}`, s.sid, frames+2)}
	case Twilio:
		return []string{fmt.Sprintf(`{"event":"stop","sequenceNumber":"%[2]d","streamSid":"MZ%[1]s",`+
			`"stop":{"callSid":"CA%[1]s","accountSid":"AC%[1]s"}}`, s.sid, frames+2)}
	}
	return nil
}

// appendFrame appends frame n, counted from 0, without allocating.
func (s *script) appendFrame(b []byte, n int64) []byte {
	switch s.profile {
	case Exotel:
		b = appendNumber(b, `{"event":"media","sequence_number":`, n+2)
		b = append(append(b, `,"stream_sid":"`...), s.sid...)
		b = appendNumber(b, `","media":{"chunk":`, n+1)
		b = append(b, ',')
	case Twilio:
		b = appendNumber(b, `{"event":"media","sequenceNumber":"`, n+2)
		b = append(append(b, `","streamSid":"MZ`...), s.sid...)
		b = appendNumber(b, `","media":{"track":"inbound","chunk":"`, n+1)
		b = append(b, `",`...)
	default:
		return s.audio.append(b, s.call, n)
	}
	b = appendNumber(b, `"timestamp":"`, (time.Duration(n) * s.interval).Milliseconds())
	b = append(b, `","payload":"`...)
	return append(s.audio.append(b, s.call, n), `"}}`...)
}

func appendNumber(b []byte, before string, n int64) []byte {
	return strconv.AppendInt(append(b, before...), n, 10)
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
