package carrier

import (
	"encoding/base64"
	"strings"
)

// Event is what a message does.
type Event uint8

// The events.
const (
	Other   Event = iota
	Audio         // from the carrier or for it
	Flush         // the carrier is to drop the audio that it has not played
	Flushed       // its answer to that
	Played        // its answer to a mark
	Stop          // it has ended the call
)

// Every carrier in the table has these in the same places.
var (
	messageFields = new(field)
	eventField    = messageFields.add("event")
	payloadField  = messageFields.add("media.payload")
	trackField    = messageFields.add("media.track")
)

// A Scanner reads one message that comes in pieces of any size, and allocates nothing.
// Its zero value is at the start of a message.
type Scanner struct {
	begun        bool
	json         walker
	event, track word
}

// Next returns the first run of base64 audio in text, and the text after it. The run is
// valid until the next call. The message may yet turn out to be no [Audio].
func (s *Scanner) Next(text []byte) (audio, rest []byte) {
	if !s.begun {
		s.begun, s.json = true, newWalker(messageFields)
	}
	for len(text) > 0 {
		var of *field
		var run []byte
		switch of, run, text = s.json.next(text); of {
		case eventField:
			s.event.add(run)
		case trackField:
			s.track.add(run)
		case payloadField:
			if !s.isEcho() {
				return run, text
			}
		}
	}
	return nil, nil
}

// isEcho reports whether the carrier is sending back what it has played.
func (s *Scanner) isEcho() bool { return string(s.track.bytes()) == "outbound" }

// Named reports whether the message's event is known, so that only its audio is left to find.
func (s *Scanner) Named() bool {
	reading := s.json.value == eventField && s.json.inString
	return s.event.length > 0 && !reading
}

// Sent returns what the message does, if c sent it.
func (s *Scanner) Sent(c *Carrier) Event {
	switch string(s.event.bytes()) {
	case "":
	case "media":
		return Audio
	case "stop":
		return Stop
	case "mark", "playedStream":
		return Played
	case c.flushedName:
		return Flushed
	}
	return Other
}

// Told returns what the message does, if it is sent to c.
func (s *Scanner) Told(c *Carrier) Event {
	switch string(s.event.bytes()) {
	case c.playName:
		return Audio
	case c.flushName:
		return Flush
	}
	return Other
}

// ReadSent returns what a whole message from c does, and its audio.
func (c *Carrier) ReadSent(message []byte) (Event, []byte) {
	return c.read(message, (*Scanner).Sent)
}

// ReadTold returns what a whole message for c does, and its audio.
func (c *Carrier) ReadTold(message []byte) (Event, []byte) {
	return c.read(message, (*Scanner).Told)
}

func (c *Carrier) read(message []byte, eventOf func(*Scanner, *Carrier) Event) (Event, []byte) {
	var s Scanner
	var payload strings.Builder
	for len(message) > 0 {
		var run []byte
		run, message = s.Next(message)
		payload.Write(run)
	}
	event := eventOf(&s, c)
	if event != Audio {
		return event, nil
	}
	sound, _ := base64.StdEncoding.DecodeString(payload.String()) // as much of it as is base64
	return Audio, sound
}
