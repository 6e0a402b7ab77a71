package relay

import (
	"slices"
	"sync/atomic"
	"time"
)

const (
	beatEvery = 200 * time.Millisecond
	// minStandstill is how late a beat must be to show that the process did not run.
	minStandstill  = time.Second
	maxStandstills = 32
)

// pulse knows when the process stood still, as under SIGSTOP or on a starved machine.
// Nothing is read then, which would look like the silence of every peer.
type pulse struct{ latest atomic.Pointer[beats] }

// beats is never changed, so that frames can read it with no lock.
type beats struct {
	last        time.Duration
	standstills []period // the latest ones
}

type period struct{ from, to time.Duration }

// next returns what a beat at now would know.
func (b beats) next(now time.Duration) beats {
	if now-b.last >= minStandstill {
		kept := b.standstills[max(len(b.standstills)+1-maxStandstills, 0):]
		b.standstills = append(slices.Clip(kept), period{b.last, now})
	}
	b.last = now
	return b
}

// at also knows of a standstill that has just ended, before the next beat has run.
func (p *pulse) at(now time.Duration) beats {
	if b := p.latest.Load(); b != nil {
		return b.next(now)
	}
	return beats{last: now}
}

func (p *pulse) beat(now time.Duration) { p.latest.Store(new(p.at(now))) }

// stoodStill returns how much of the time from since until now the process did not run.
func (p *pulse) stoodStill(since, now time.Duration) (total time.Duration) {
	if now-since < minStandstill {
		return 0
	}
	for _, still := range p.at(now).standstills {
		total += max(min(still.to, now)-max(still.from, since), 0)
	}
	return total
}

// ran returns the rest of that time.
func (p *pulse) ran(since, now time.Duration) time.Duration {
	return now - since - p.stoodStill(since, now)
}

func (r *Relay) keepPulse() {
	tick := time.NewTicker(beatEvery)
	defer tick.Stop()
	for {
		r.pulse.beat(r.now())
		select {
		case <-r.stop:
			return
		case <-tick.C:
		}
	}
}

// StoodStill returns for how long the process has not run since a moment, as far as
// that was for a second or more at a time.
func (r *Relay) StoodStill(since time.Time) time.Duration {
	return r.pulse.stoodStill(since.Sub(r.epoch), r.now())
}
