package hold

import (
	"context"
	"sync"
	"time"

	"callgate/internal/audio"
	"callgate/internal/carrier"
)

const (
	// sendEvery is how often a player wakes. It then sends all that is due within lead,
	// so a late wake-up leaves no gap, and the carrier is never a second ahead.
	sendEvery = 400 * time.Millisecond
	lead      = 700 * time.Millisecond
)

// A Player sends sounds to one carrier in its own messages, at the speed of real time.
type Player struct {
	Stream carrier.Stream // which must be playable
	Send   func(messages ...[]byte)

	playsUntil time.Time // what has been sent
}

// Repeat plays a clip over and over, until ctx is done.
func (p *Player) Repeat(ctx context.Context, clip *audio.Clip) {
	sound, position := clip.In(p.Stream.Format), 0
	p.play(ctx, func(chunk []byte) bool {
		for len(chunk) > 0 && len(sound) > 0 {
			n := copy(chunk, sound[position:])
			chunk, position = chunk[n:], (position+n)%len(sound)
		}
		return len(sound) > 0
	})
}

// PlayOnce returns when the caller has heard all of a clip, or ctx is done.
func (p *Player) PlayOnce(ctx context.Context, clip *audio.Clip) {
	format := p.Stream.Format
	sound, silence := clip.In(format), format.Encoding.Encode(make([]int16, p.Stream.ChunkSize()))
	p.play(ctx, func(chunk []byte) bool {
		n := copy(chunk, sound)
		copy(chunk[n:], silence)
		sound = sound[n:]
		return n > 0
	})
	await(ctx, time.After(time.Until(p.playsUntil)+sendEvery)) // with time for the way to the caller
}

// play sends chunks until fill has no more.
func (p *Player) play(ctx context.Context, fill func(chunk []byte) bool) {
	chunk := make([]byte, p.Stream.ChunkSize())
	// A ticker keeps its phase, so players that were once held up together do not stay together.
	tick := time.NewTicker(sendEvery)
	defer tick.Stop()
	for ctx.Err() == nil && p.sendDue(chunk, fill) {
		await(ctx, tick.C)
	}
}

// batch is the messages of one wake-up. Players share them, as each needs one for a moment.
type batch struct {
	text     []byte
	messages [][]byte
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func (p *Player) sendDue(chunk []byte, fill func(chunk []byte) bool) (more bool) {
	now := time.Now()
	if p.playsUntil.Before(now) { // what is missed is not made up for
		p.playsUntil = now
	}
	b := batches.Get().(*batch)
	defer batches.Put(b)
	b.text, b.messages = b.text[:0], b.messages[:0]
	for p.playsUntil.Sub(now) < lead && fill(chunk) {
		start := len(b.text)
		b.text = p.Stream.AppendPlay(b.text, chunk)
		b.messages = append(b.messages, b.text[start:])
		p.playsUntil = p.playsUntil.Add(p.Stream.Format.Duration(len(chunk)))
	}
	p.Send(b.messages...)
	return p.playsUntil.Sub(now) >= lead
}

func await(ctx context.Context, due <-chan time.Time) {
	select {
	case <-ctx.Done():
	case <-due:
	}
}
