package balancer

import (
	"math/rand/v2"
	"slices"
	"time"
)

// need is what a request must have of a fleet, and so how far it may settle for less.
type need int

const (
	anySlot    need = iota // what is believed of free workers ranks the fleets, but refuses no call
	lastResort             // a slot, for a call whose wait is over
	freeWorker             // a slot where a worker is believed free
	worker                 // to reserve
	noWorker               // for a request that starts no call
)

// want is what the chooser is asked for.
type want struct {
	need  need
	tried []*Fleet
	call  *Call // nil if the fleet will not be judged by it
}

// choice is the chooser's answer.
type choice struct {
	fleet   *Fleet // nil if none will do
	trial   bool
	canWait bool // waiting could bring a fleet
}

// chooseLocked is the one place where a fleet is chosen, for calls, hedges, rescues,
// picks and plain requests.
func (p *Pool) chooseLocked(w want) (chosen choice) {
	var b *bot
	if w.call != nil {
		b = p.bots.get(w.call.Bot)
	}
	var best rank
	for _, f := range p.fleets {
		if slices.Contains(w.tried, f) {
			continue
		}
		chosen.canWait = chosen.canWait || f.alive() && f.worthWaitingFor()
		if !f.meets(w.need) {
			continue
		}
		r := f.rankFor(w.need)
		if b != nil && f.free() > 0 {
			if f.isDueForTrial(w, b) {
				return choice{fleet: f, trial: true}
			}
			if f.couldClear(b) {
				r = f.rankFor(anySlot)
				r.tier -= believedFull
			}
		}
		if chosen.fleet == nil || r.before(best) {
			chosen.fleet, best = f, r
		}
	}
	return chosen
}

func (f *Fleet) meets(n need) bool {
	switch n {
	case lastResort: // slow probes can keep a fleet ejected as full for longer than a caller waits
		return f.alive() && f.underCap() && f.tier() < believedFull
	case worker:
		return f.ready() && f.free() > 0 && !f.closed && f.health.Counts
	case noWorker:
		return !f.removed && f.health.Up && f.target.State != Maint
	case freeWorker:
		return f.meets(anySlot) && f.free() > 0
	default:
		return f.ready() && f.health.Up && f.underCap()
	}
}

// couldClear reports whether the fleet could show that a doubtful bot exists.
func (f *Fleet) couldClear(b *bot) bool {
	return b.inDoubt() && !f.isFailing() && !slices.Contains(b.failedOn, f)
}

func (f *Fleet) isDueForTrial(w want, b *bot) bool {
	if !f.isFailing() || len(w.tried) > 0 || b.wrong() {
		return false
	}
	failing := f.conduct.failing
	knownToFailHere := b.inDoubt() && slices.Contains(b.failedOn, f)
	// A POST cannot be sent again, so it is risked only where no call would show as much.
	worthTheRisk := !w.call.Post || failing.Post
	return !knownToFailHere && worthTheRisk && !time.Now().Before(failing.NextTrial)
}

// tier ranks a fleet by belief.
type tier int

const (
	hasFreeWorker tier = iota
	hasFreeWorkerButFailed
	hasFreeWorkerButFailing
	hasReservedWorker
	believedFull
	drained
)

func (f *Fleet) tier() tier {
	switch free := f.free(); {
	case free > 0 && f.isFailing():
		return hasFreeWorkerButFailing
	case free > 0 && !f.suspect:
		return hasFreeWorker
	case free > 0:
		return hasFreeWorkerButFailed
	case free+len(f.reserved) > 0 && !f.estimate.refused:
		return hasReservedWorker
	default:
		return believedFull
	}
}

// rank orders the fleets that meet a need: by each field in turn, the lowest first.
type rank struct {
	tier    tier
	failing bool
	load    int
	turn    uint64
}

func (f *Fleet) rankFor(n need) rank {
	switch {
	case n == worker:
		return rank{failing: f.isFailing(), load: -f.free(), turn: rand.Uint64()}
	case n != noWorker:
		return rank{tier: f.tier(), failing: f.isFailing(), load: f.load(), turn: f.turn}
	case f.target.State == Drain:
		return rank{tier: drained, turn: rand.Uint64()}
	case f.tier() == hasFreeWorker && f.underCap():
		return rank{tier: hasFreeWorker, turn: rand.Uint64()}
	default:
		return rank{tier: believedFull, turn: rand.Uint64()}
	}
}

func (r rank) before(other rank) bool {
	switch {
	case r.tier != other.tier:
		return r.tier < other.tier
	case r.failing != other.failing:
		return other.failing
	case r.load != other.load:
		return r.load < other.load
	default:
		return r.turn < other.turn
	}
}
