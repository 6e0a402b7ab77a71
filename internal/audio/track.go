package audio

import "time"

const (
	// A block is loud if it has this many times the power of the line's noise.
	aboveNoise = 4
	// loudestNoise keeps a loud steady sound from being taken for the line's noise.
	loudestNoise = 750 * 750
	// The noise is the quietest block in the last few stretches of this length.
	noiseStretch = 500 * time.Millisecond
	// restingGap is a time with no audio that shows that a side has no constant background.
	restingGap = time.Second
	// shortestSound is how long loud blocks must follow each other to be more than a click.
	shortestSound = 2 * blockLength
	// Speech begins and ends faintly. Audible noise hides about this much of it.
	hiddenStart, hiddenEnd = 20 * time.Millisecond, 60 * time.Millisecond
)

// A Track takes one side's audio for a [Meter], a payload at a time. A payload
// may come in pieces of any size.
type Track struct {
	meter *Meter
	side  Side
	gauge gauge
	noise noiseLevel

	began, next time.Duration // when the payload's first block is heard, and its next
	loudFor     time.Duration // without a break, up to next
}

// Start begins a payload that arrived at a time since the start of the call.
func (t *Track) Start(f Format, at time.Duration) {
	t.meter.advance(at)
	t.gauge.start(f)
	// A bot's audio plays once what it sent before has played. A caller's is past
	// by the time that it arrives, and its payloads are all of one length.
	begins := max(t.next, at)
	if t.side == Caller {
		begins = at - min(t.next-t.began, at, pause/2)
	}
	if t.next > 0 && begins-t.next >= restingGap {
		t.noise.note(block{length: noiseStretch})
		t.loudFor = 0
	}
	t.began, t.next = begins, begins
}

// Write takes the next piece of the payload.
func (t *Track) Write(data []byte) { t.gauge.write(data, t.note) }

// WriteBase64 takes the next piece of a payload that is written in base64.
func (t *Track) WriteBase64(text []byte) { t.gauge.writeBase64(text, t.note) }

// End ends the payload.
func (t *Track) End() { t.gauge.endBlock(t.note) }

func (t *Track) note(b block) {
	t.noise.note(b)
	t.next += b.length
	if b.power <= t.noise.threshold() {
		t.loudFor = 0
		return
	}
	t.loudFor += b.length
	if t.loudFor < shortestSound {
		return
	}
	sound := Span{t.next - shortestSound, t.next}
	if t.noise.audible() {
		sound = Span{sound.Start - hiddenStart, sound.End + hiddenEnd}
	}
	sound.Start = max(sound.Start, 0)
	if t.side == Caller {
		t.meter.callerSounds(sound, b.power)
	} else {
		t.meter.botWillSound(sound)
	}
}

// noiseLevel follows the power of a line's noise, or of a bot's background.
// Speech dips to that level several times a second.
type noiseLevel struct {
	quietest [4]float32 // of each stretch, the newest first
	filled   time.Duration
	known    bool
}

func (n *noiseLevel) note(b block) {
	if !n.known {
		n.known, n.quietest = true, [4]float32{loudestNoise, loudestNoise, loudestNoise, loudestNoise}
	}
	if n.filled >= noiseStretch {
		copy(n.quietest[1:], n.quietest[:])
		n.quietest[0], n.filled = loudestNoise, 0
	}
	n.filled += b.length
	// The few samples at the end of a payload may be quiet by chance.
	if b.length >= blockLength/2 && b.power < n.quietest[0] {
		n.quietest[0] = b.power
	}
}

// threshold returns the most power that is not speech.
func (n *noiseLevel) threshold() float32 { return max(silence, aboveNoise*n.power()) }

// audible reports whether there is noise to speak of. At loudestNoise none has been found.
func (n *noiseLevel) audible() bool { return silence/2 < n.power() && n.power() < loudestNoise }

func (n *noiseLevel) power() float32 {
	return min(n.quietest[0], n.quietest[1], n.quietest[2], n.quietest[3])
}
