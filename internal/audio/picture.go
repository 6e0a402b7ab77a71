package audio

import (
	"math"
	"time"
)

// MaxSpans is how many spans of speech are kept for a call.
const MaxSpans = 200

// A picture keeps a call's first spans in four bytes each. That holds times of up
// to 10 minutes: a longer span is cut, and a longer wait for the next ends the picture.
type picture struct {
	packed    [MaxSpans]packedSpan
	count     uint8
	latest    [2]uint8 // one more than the index of each side's latest span, or 0 if that was not kept
	lastStart int32    // in blocks
}

// packedSpan counts in blocks.
type packedSpan struct {
	sinceLast int16 // from the start of the span before, which may be the other side's and a little later
	length    int16 // negative for the bot
}

func (p *picture) begin(side Side, span Span) {
	p.latest[side] = 0
	sinceLast := int32(span.Start/blockLength) - p.lastStart
	if p.count == MaxSpans || sinceLast > math.MaxInt16 {
		return
	}
	p.packed[p.count].sinceLast = int16(sinceLast)
	p.lastStart += sinceLast
	p.count++
	p.latest[side] = p.count
	p.update(side, span)
}

// update changes the end of a side's latest span.
func (p *picture) update(side Side, span Span) {
	if p.latest[side] == 0 {
		return
	}
	length := int16(min(max(span.End/blockLength-span.Start/blockLength, 0), math.MaxInt16))
	if side == Bot {
		length = -length
	}
	p.packed[p.latest[side]-1].length = length
}

func (p *picture) spans() (spans [2][]Span) {
	var start time.Duration
	for _, packed := range p.packed[:p.count] {
		start += time.Duration(packed.sinceLast) * blockLength
		switch length := time.Duration(packed.length) * blockLength; {
		case length > 0:
			spans[Caller] = append(spans[Caller], Span{start, start + length})
		case length < 0:
			spans[Bot] = append(spans[Bot], Span{start, start - length})
		}
	}
	return spans
}
