package balancer

// estimate tracks how many of the slots that we know of a fleet could hold.
// Calls also reach a fleet without passing us, and a report is seconds old and
// may or may not include those that began or ended while it was made. So a
// report only bounds the answer:
//
//	available + surely ≤ room ≤ available + possibly
type estimate struct {
	room    int
	guessed bool // no report has come yet
	assumed bool // none will come: the fleet's cap is its capacity
	refused bool // the fleet has shown that it is full, and not reported since

	// The probe in flight.
	probe    uint64 // its number
	surely   int    // slots on the fleet for the whole of it
	possibly int    // slots on the fleet for any part of it
	outdated bool   // the fleet has since shown that it is full, or lost a worker

	// The last report.
	reported uint64 // the number of its probe
	ceiling  int    // its upper bound

	// moved is how far reports have moved room since the ledger was last asked, and
	// unexplained is the same for the time before that, until the ledger has answered.
	moved, unexplained int
}

func (e *estimate) begin(surely, possibly int) {
	e.probe++
	e.surely, e.possibly, e.outdated = surely, possibly, false
}

// report moves room only as far as needed to lie within the bounds.
func (e *estimate) report(available int) {
	before := e.room
	if !e.outdated {
		e.room, e.refused = max(e.room, available+max(e.surely, 0)), false
	}
	e.reported, e.ceiling = e.probe, available+e.possibly
	e.room = min(e.room, e.ceiling)
	if !e.guessed && !e.assumed {
		e.moved += e.room - before
	}
	e.guessed, e.assumed = false, false
}

// ask records that the ledger is being asked what the others hold.
func (e *estimate) ask() { e.unexplained, e.moved = e.moved, 0 }

// hear records the ledger's answer: others hold delta more slots than before. A report may
// have shown that first, and have been taken for calls that bypass us. That is undone, or
// the same calls would count twice until the next report.
func (e *estimate) hear(delta int) {
	e.shift(delta)
	for _, moved := range []*int{&e.unexplained, &e.moved} {
		back := min(max(-*moved, min(delta, 0)), max(delta, 0)) // between zero and delta
		e.room, e.ceiling = e.room+back, e.ceiling+max(back, 0)
		*moved, delta = *moved+back, delta-back
	}
}

// assume stands in for a report from a fleet that gives none.
func (e *estimate) assume(capacity int) {
	e.guessed, e.assumed, e.reported = false, true, 0
	if !e.outdated {
		e.room, e.refused = capacity, false
	}
}

// full records that the fleet has no worker beyond the slots now taken.
func (e *estimate) full(taken int) {
	e.room, e.refused, e.outdated = taken, true, true
	e.moved, e.unexplained = 0, 0
}

// lose records that a worker may stay busy with a try that has been given up.
func (e *estimate) lose() {
	e.room, e.outdated = e.room-1, true
}

// shift records that others hold delta more slots than before.
func (e *estimate) shift(delta int) {
	e.surely += min(delta, 0)
	e.possibly += max(delta, 0)
}

// rebase records that delta slots, which reports counted as calls that bypass
// us, are known from now on; or the reverse.
func (e *estimate) rebase(delta int) {
	e.room += delta
	e.ceiling += delta
	e.surely += delta
	e.possibly += delta
}

// disown records that a reservation made during the given probe has lapsed. If
// it was used, its call goes on as one that bypasses us.
func (e *estimate) disown(madeDuring uint64) {
	e.possibly--
	if e.reported > 0 && madeDuring <= e.reported {
		e.ceiling--
		e.room = min(e.room, max(e.ceiling, 0))
	}
}
