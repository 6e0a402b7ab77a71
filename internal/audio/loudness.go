package audio

import "time"

const (
	// blockLength is how much audio one reading of loudness covers.
	blockLength = 20 * time.Millisecond
	// silence is the most power that is not a sound: 50 dB below full scale.
	// Speech on a telephone line is about 25 dB louder.
	silence = 100 * 100
)

// A block is a reading of loudness. Its power is the variance of its samples,
// so any constant is silent: bytes of zero are the lowest sample of μ-law.
type block struct {
	power  float32
	length time.Duration
}

// A gauge cuts one payload of audio into blocks. It keeps sums, and no audio.
type gauge struct {
	sum, squares int64
	samples      int32 // in the sums
	perBlock     int32
	rate         int32
	encoding     Encoding
	halfSample   bool // lowByte waits for its high byte
	lowByte      byte
	text         base64Stream
}

func (g *gauge) start(f Format) {
	rate := min(max(f.Rate, MinRate), MaxRate)
	*g = gauge{encoding: f.Encoding, rate: int32(rate), perBlock: int32(samplesIn(blockLength, rate))}
}

func (g *gauge) writeBase64(text []byte, each func(block)) {
	var buffer [324]byte
	for len(text) > 0 {
		var data []byte
		data, text = g.text.decode(buffer[:], text)
		g.write(data, each)
	}
}

func (g *gauge) write(data []byte, each func(block)) {
	for len(data) > 0 && g.perBlock > 0 {
		n := min(len(data), int(g.perBlock-g.samples)*g.encoding.width())
		if g.encoding == Linear16 {
			n = g.addLinear(data[:n])
		} else {
			g.addG711(data[:n])
		}
		data = data[n:]
		if g.samples == g.perBlock {
			g.endBlock(each)
		}
	}
}

func (g *gauge) addG711(data []byte) {
	table, sum, squares := &expanded[g.encoding], g.sum, g.squares
	for _, b := range data {
		sample := int64(table[b])
		sum, squares = sum+sample, squares+sample*sample
	}
	g.sum, g.squares, g.samples = sum, squares, g.samples+int32(len(data))
}

// addLinear returns how many bytes it took.
func (g *gauge) addLinear(data []byte) int {
	switch {
	case g.halfSample:
		g.halfSample = false
		g.addLinear([]byte{g.lowByte, data[0]})
		return 1
	case len(data) == 1:
		g.halfSample, g.lowByte = true, data[0]
		return 1
	}
	sum, squares := g.sum, g.squares
	for i := 1; i < len(data); i += 2 {
		sample := int64(int16(data[i-1]) | int16(data[i])<<8)
		sum, squares = sum+sample, squares+sample*sample
	}
	g.sum, g.squares, g.samples = sum, squares, g.samples+int32(len(data)/2)
	return len(data) &^ 1
}

// endBlock reports the samples so far, which at a payload's end may be few.
func (g *gauge) endBlock(each func(block)) {
	if g.samples == 0 {
		return
	}
	n := int64(g.samples)
	each(block{
		power:  float32(n*g.squares-g.sum*g.sum) / float32(n*n),
		length: durationOf(int(g.samples), int(g.rate)),
	})
	g.sum, g.squares, g.samples = 0, 0, 0
}

// A Detector tells whether a payload of audio holds a sound. The payload may
// come in pieces of any size. It allocates nothing.
type Detector struct {
	gauge gauge
	heard bool
}

// Start begins a payload, and forgets the one before.
func (d *Detector) Start(f Format) {
	d.gauge.start(f)
	d.heard = false
}

// Write takes the next piece of the payload.
func (d *Detector) Write(data []byte) {
	if !d.heard {
		d.gauge.write(data, d.note)
	}
}

// WriteBase64 takes the next piece of a payload that is written in base64.
func (d *Detector) WriteBase64(text []byte) {
	if !d.heard {
		d.gauge.writeBase64(text, d.note)
	}
}

// End reports whether the payload held a sound.
func (d *Detector) End() bool {
	d.gauge.endBlock(d.note)
	return d.heard
}

func (d *Detector) note(b block) { d.heard = d.heard || b.power > silence }

// FirstSound returns how far into data its first sound is.
func (f Format) FirstSound(data []byte) (offset time.Duration, found bool) {
	var g gauge
	note := func(b block) {
		found = found || b.power > silence
		if !found {
			offset += b.length
		}
	}
	g.start(f)
	g.write(data, note)
	g.endBlock(note)
	return offset, found
}
