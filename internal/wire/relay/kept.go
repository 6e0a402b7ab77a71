package relay

import (
	"slices"
	"sync/atomic"
	"time"

	"callgate/internal/carrier"
	"callgate/internal/wire/wsframe"
)

const (
	maxKeptByCall = 128 << 10
	maxKeptInAll  = 64 << 20
	// Chunks of one size make the memory that is counted the memory that is used.
	chunkSize = 4 << 10
)

// kept is a copy of what a carrier has sent.
type kept struct {
	inAll  *atomic.Int64 // the size of every call's chunks; nil if this one's are not counted
	chunks [][]byte
	size   int
}

// add keeps all of p, or none if that would exceed a limit.
func (k *kept) add(p []byte) bool {
	size := k.size + len(p)
	if size > maxKeptByCall {
		return false
	}
	needed := chunksFor(size) - len(k.chunks)
	if needed > 0 && k.count(needed) > maxKeptInAll {
		k.count(-needed)
		return false
	}
	k.fill(p)
	return true
}

func chunksFor(size int) int { return (size + chunkSize - 1) / chunkSize }

func (k *kept) count(chunks int) (inAll int64) {
	if k.inAll == nil {
		return 0
	}
	return k.inAll.Add(int64(chunks) * chunkSize)
}

func (k *kept) fill(p []byte) {
	for len(p) > 0 {
		if k.size%chunkSize == 0 {
			k.chunks = append(k.chunks, make([]byte, 0, chunkSize))
		}
		last := &k.chunks[len(k.chunks)-1]
		n := min(len(p), chunkSize-len(*last))
		*last, p = append(*last, p[:n]...), p[n:]
		k.size += n
	}
}

func (k *kept) release() { k.replace(nil) }

func (k *kept) bytes() []byte { return slices.Concat(k.chunks...) }

// replace puts p in place of the copy, unless it needs more chunks than the copy has.
func (k *kept) replace(p []byte) bool {
	needed := chunksFor(len(p))
	if needed > len(k.chunks) {
		return false
	}
	k.count(needed - len(k.chunks))
	k.chunks, k.size = nil, 0
	k.fill(p)
	return true
}

// keep is [Tunnel.pass] for a carrier whose bytes are copied or filtered. During a
// search it passes nothing on.
func (t *Tunnel) keep(p []byte, now time.Duration) ([]byte, step) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.rescue
	p = t.filterLocked(p, now)
	t.expireRescueLocked(now)
	if !t.keeping.Load() {
		return p, carryOn
	}
	r.midFrame = r.filter == nil && t.flows[Carrier].frames.InFrame()
	fits := r.overflow == nil && (r.kept.add(p) || t.keepInPlaceOfAudioLocked(p))
	switch {
	case r.held && !fits:
		t.recordLocked(tooMuchOnHold)
		return nil, carryOn
	case r.held:
		return nil, answerCarrier
	case r.searching && fits:
		return nil, carryOn
	case r.searching:
		r.overflow = append(r.overflow, p...)
		return nil, pauseInput
	case !fits:
		t.stopRescueLocked()
	}
	return p, carryOn
}

// keepInPlaceOfAudioLocked adds p to a copy that is full, by dropping the oldest audio.
// It frees up to half, and gives up if it can free little, so that it is seldom needed.
func (t *Tunnel) keepInPlaceOfAudioLocked(p []byte) bool {
	var g gatherer
	all, dropped := append(t.rescue.kept.bytes(), p...), 0
	rest := g.sift(all, t.ear.stream.Carrier, func(u unit) bool {
		if dropped >= len(all)/2 || !t.isAudioLocked(u) {
			return false
		}
		dropped += len(u.frames)
		return true
	})
	return dropped >= chunkSize && t.rescue.kept.replace(append(rest, g.unfinished()...))
}

// isAudioLocked guesses for an unknown carrier only on hold, where the call would end otherwise.
func (t *Tunnel) isAudioLocked(u unit) bool {
	guessed := u.opcode == wsframe.Binary && t.rescue.held
	return u.event == carrier.Audio || guessed
}
