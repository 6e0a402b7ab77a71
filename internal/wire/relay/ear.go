package relay

import (
	"time"

	"callgate/internal/audio"
	"callgate/internal/carrier"
	"callgate/internal/wire/wsframe"
)

const (
	textsRead   = 3
	maxTextSize = 16 << 10
	// SoundWindow is how long a fleet's first sound is looked for.
	SoundWindow = 30 * time.Second
	// nameSize is enough of a message for its event, which carriers put first.
	nameSize = 32
)

// ear reads a call's messages, for as long as there is something to learn from them.
// It keeps no audio. Tunnel.mu guards it.
type ear struct {
	stream carrier.Stream
	texts  uint8  // that the carrier has finished, up to textsRead
	text   []byte // the one that it has not

	sides    [2]reading
	detector audio.Detector // of the fleet's first sound
	meter    *audio.Meter   // nil unless audio is measured
}

// reading is one side's message in progress.
type reading struct {
	scanner  carrier.Scanner
	inAudio  bool
	inflater *wsframe.Inflater // nil unless compressed messages are being read
	deaf     bool              // they could not be read on
}

// assumed returns the call's stream. A bot may greet before the carrier's start is read,
// so until then it is taken to be of the commonest kind.
func (e *ear) assumed() carrier.Stream {
	if e.stream.Carrier == nil {
		return carrier.Stream{Carrier: carrier.Twilio, Format: audio.Telephone}
	}
	return e.stream
}

// mayBeAudible reports whether the call's audio can be read, or the carrier has yet to say.
func (e *ear) mayBeAudible() bool {
	yetToSay := e.stream.Carrier == nil && e.texts < textsRead
	return e.stream.Audible() || yetToSay
}

func (e *ear) track(from Side) *audio.Track {
	if from == Carrier {
		return e.meter.Caller()
	}
	return e.meter.Bot()
}

func (t *Tunnel) soundedLocked() bool { return t.turn.sounded && t.ear.stream.Audible() }

func (t *Tunnel) audibleLocked() bool {
	stillReadable := t.ear.stream.Audible() && !t.ear.sides[Fleet].deaf
	return t.soundedLocked() || stillReadable
}

// greetedLocked reports whether the caller has heard the bot, as far as can be told.
func (t *Tunnel) greetedLocked() bool {
	mayHaveSounded := t.flows[Fleet].spoke.Load() && !t.audibleLocked()
	return t.soundedLocked() || mayHaveSounded
}

func (t *Tunnel) seeksSoundLocked(now time.Duration) bool {
	inTime := now-t.fleetSince.load() < max(SoundWindow, t.options.FirstSoundTimeout+t.relay.grace)
	return inTime && !t.turn.sounded && t.ear.mayBeAudible()
}

func (t *Tunnel) measuringLocked() bool {
	return t.ear.meter != nil && t.ear.mayBeAudible() && !t.heldLocked()
}

// seeksStopLocked reports whether the carrier's stop would change what is thought of a fleet.
func (t *Tunnel) seeksStopLocked(now time.Duration) bool {
	return t.ear.stream.Carrier != nil && (!t.turn.reported || t.keeping.Load() || t.seeksSoundLocked(now))
}

func (t *Tunnel) stopListeningIfDoneLocked(from Side, now time.Duration) {
	useful := t.seeksSoundLocked(now)
	if from == Carrier {
		useful = t.ear.texts < textsRead || t.seeksStopLocked(now)
	}
	useful = useful || t.measuringLocked()
	if r := &t.ear.sides[from]; r.deaf || !useful {
		t.flows[from].listening.Store(false)
		r.inflater = nil
	}
}

// listen reads the piece that [Tunnel.follow] has set aside. A pump calls it after each
// pass, so a frame that comes alone is on its way before it is looked at.
func (t *Tunnel) listen(from Side, now time.Duration) {
	if f := &t.flows[from]; f.unread.Opcode.IsData() {
		piece := f.unread
		f.unread = wsframe.Piece{}
		t.readPiece(from, piece, now)
	}
}

func (t *Tunnel) readPiece(from Side, piece wsframe.Piece, now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case !t.flows[from].listening.Load():
		return
	case piece.Encoded:
		t.readCompressedLocked(from, piece, now)
	default:
		t.readPlainLocked(from, piece, now)
	}
	t.stopListeningIfDoneLocked(from, now)
}

func (t *Tunnel) readPlainLocked(from Side, piece wsframe.Piece, now time.Duration) {
	var space [512]byte
	buffer, scanner := space[:], &t.ear.sides[from].scanner
	nameOnly := from == Carrier && t.ear.texts == textsRead && !t.measuringLocked()
	if nameOnly {
		buffer = buffer[:nameSize]
	}
	for !nameOnly || !scanner.Named() {
		text := piece.Take(buffer)
		if len(text) == 0 {
			break
		}
		t.readTextLocked(from, text, now)
	}
	if piece.Ends {
		t.endMessageLocked(from, now)
	}
}

func (t *Tunnel) readCompressedLocked(from Side, piece wsframe.Piece, now time.Duration) {
	r := &t.ear.sides[from]
	if r.inflater == nil {
		r.inflater = new(wsframe.Inflater)
	}
	r.inflater.Add(piece, func(message []byte) {
		if piece.Opcode == wsframe.Text {
			t.readTextLocked(from, message, now)
			t.endMessageLocked(from, now)
		}
	})
	r.deaf = r.inflater.Spent()
}

// readTextLocked takes the next part of a text message.
func (t *Tunnel) readTextLocked(from Side, text []byte, now time.Duration) {
	e, r := &t.ear, &t.ear.sides[from]
	if from == Carrier && e.texts < textsRead {
		e.text = append(e.text, text[:min(len(text), maxTextSize-len(e.text))]...)
	}
	detecting, measuring := from == Fleet && !t.turn.sounded, t.measuringLocked()
	for len(text) > 0 {
		var run []byte
		run, text = r.scanner.Next(text)
		if len(run) == 0 {
			continue
		}
		if !r.inAudio && !t.beginAudioLocked(from, now) {
			continue
		}
		if detecting {
			e.detector.WriteBase64(run)
		}
		if measuring {
			e.track(from).WriteBase64(run)
		}
	}
}

// beginAudioLocked reports false for a payload that is known to be in another kind of message.
func (t *Tunnel) beginAudioLocked(from Side, now time.Duration) bool {
	e, r := &t.ear, &t.ear.sides[from]
	if r.scanner.Named() && e.event(from) != carrier.Audio {
		return false
	}
	r.inAudio = true
	if from == Fleet {
		e.detector.Start(e.assumed().Format)
	}
	if t.measuringLocked() {
		e.track(from).Start(e.assumed().Format, now-t.served)
	}
	return true
}

func (e *ear) event(from Side) carrier.Event {
	if from == Carrier {
		return e.sides[from].scanner.Sent(e.assumed().Carrier)
	}
	return e.sides[from].scanner.Told(e.assumed().Carrier)
}

func (t *Tunnel) endMessageLocked(from Side, now time.Duration) {
	e, r := &t.ear, &t.ear.sides[from]
	event, hadAudio := e.event(from), r.inAudio
	r.scanner, r.inAudio = carrier.Scanner{}, false
	if hadAudio && t.measuringLocked() {
		e.track(from).End()
	}
	playsAudio := from == Fleet && event == carrier.Audio && hadAudio
	switch {
	case playsAudio && t.seeksSoundLocked(now) && e.detector.End():
		t.fleetSoundedLocked(now)
	case event == carrier.Flush && t.measuringLocked():
		e.meter.Flush(now - t.served)
	case event == carrier.Stop && e.stream.Carrier != nil:
		t.carrierStoppedLocked(now)
	}
	if from == Carrier && e.texts < textsRead {
		t.endOpeningTextLocked(now)
	}
}

// endOpeningTextLocked learns what it can from one of the carrier's first text messages.
func (t *Tunnel) endOpeningTextLocked(now time.Duration) {
	e, message := &t.ear, t.ear.text
	e.text, e.texts = nil, e.texts+1
	if t.options.Text != nil {
		t.later(func() { t.options.Text(message) })
	}
	if e.stream.Carrier != nil {
		return
	}
	stream, found := carrier.Recognise(message)
	e.stream = stream
	if found && t.options.Recognised != nil {
		t.later(func() { t.options.Recognised(stream) })
	}
	if t.soundedLocked() { // before it could be told from other messages
		t.heardLocked(now)
	}
}
