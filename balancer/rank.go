package balancer

import "math/rand/v2"

// tier ranks a fleet by what is believed of it.
type tier uint8

const (
	hasFreeWorker tier = iota
	hasFreeWorkerButUnanswered
	hasFreeWorkerButFailing
	hasReservedWorker
	believedFull
	drained
)

func (f *Fleet) tier(doubt doubt) tier {
	switch free := f.free(); {
	case free > 0:
		return f.tierWithWorker(doubt)
	case free+len(f.reserved) > 0 && !f.estimate.refused:
		return hasReservedWorker
	default:
		return believedFull
	}
}

func (f *Fleet) tierWithWorker(doubt doubt) tier {
	switch {
	case doubt > 0:
		return hasFreeWorkerButFailing
	case f.unanswered():
		return hasFreeWorkerButUnanswered
	default:
		return hasFreeWorker
	}
}

// rank orders the fleets that meet a need: by each field in turn, the lowest first.
type rank struct {
	tier  tier
	doubt doubt
	place int // of its group in the call's way
	slow  bool
	load  int
	turn  uint64
}

func (f *Fleet) rankFor(need Need, doubt doubt, place int) rank {
	r := rank{tier: f.tier(doubt), doubt: doubt, place: place, slow: f.overdue > 0, load: f.load(), turn: f.turn}
	if doubt > 0 {
		r.turn = shuffled(r.turn)
	}
	switch need {
	case reservable: // several ingresses pick at once, so they must not all agree
		r.load, r.turn = -f.free(), rand.Uint64()
	case noWorker:
		r.tier, r.slow = f.tierWithWorker(doubt), f.free() <= 0 || !f.underCap()
		r.load, r.turn = 0, rand.Uint64()
		if f.target.State == Drain {
			r.tier = drained
		}
	}
	return r
}

// shuffled gives turns another order. In strict turns, calls that come in a rhythm could
// always bring the same fleet the junk, and it would never show that it works.
func shuffled(turn uint64) uint64 { return rand.NewPCG(turn, turn).Uint64() }

func (r rank) before(other rank) bool {
	switch {
	case r.tier != other.tier:
		return r.tier < other.tier
	case r.doubt != other.doubt:
		return r.doubt < other.doubt
	case r.place != other.place:
		return r.place < other.place
	case r.slow != other.slow:
		return other.slow
	case r.load != other.load:
		return r.load < other.load
	default:
		return r.turn < other.turn
	}
}
