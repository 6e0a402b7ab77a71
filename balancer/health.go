package balancer

import "time"

// Health is what probes have made of a fleet.
type Health struct {
	Up   bool `json:"Up"`   // not ejected
	Full bool `json:"Full"` // ejected only for want of a free worker

	// Counts says that the last report is sound enough to reserve workers on.
	Counts bool `json:"Counts"`
}

// Finding is the outcome of one probe.
type Finding struct {
	Health
	Passed bool

	// Reported says that the fleet gave its number of free workers.
	Reported  bool
	Available int
	Size      int // zero if not given
	PID       int // of a worker; zero if not given

	// CapIsCapacity says that the fleet is sound and gives no such number, so that it
	// is taken to have a worker for each slot under its cap.
	CapIsCapacity bool
}

// BeginProbe marks the moment a probe is sent. A fleet has at most one in flight.
func (f *Fleet) BeginProbe() {
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	f.estimate.begin(f.connected+f.remoteCalls, f.taken()-f.endedReservations())
}

// EndProbe applies what the probe in flight found.
func (f *Fleet) EndProbe(found Finding) {
	f.pool.mu.Lock()
	defer f.pool.unlockAndAnnounce()
	before := f.outlook()
	f.health = found.Health
	f.followRestart(found.PID)
	if found.Passed && f.estimate.probe >= f.awaitedProbe {
		f.awaitedProbe = 0
	}
	if found.Size > 0 {
		f.size = found.Size
	}
	if found.Reported {
		if f.estimate.guessed && len(f.reserved) > 0 {
			f.estimate.room = 0 // or a reserved worker that is still idle would pass for a free one
		}
		f.estimate.report(found.Available)
	}
	if found.CapIsCapacity {
		f.estimate.assume(f.limit())
	}
	// Only a report tells whether an ended reservation was used, unless the fleet is dead.
	tells := found.Reported || found.CapIsCapacity || !found.Up
	for r := range f.reserved {
		if tells && r.ended && r.endedDuring < f.estimate.probe {
			delete(f.reserved, r)
		}
	}
	if now := time.Now(); f.outlook() != before || now.Sub(f.pool.dispatchedByProbe) >= recheckQueueAfter {
		f.pool.dispatchedByProbe = now
		f.pool.dispatchLocked()
	}
}

// recheckQueueAfter is how often probes that change nothing go through the queue. They must
// now and then, as time alone can make a trial due. If all did, a thousand fleets and a
// full queue would keep the pool's lock for half of the time.
const recheckQueueAfter = 100 * time.Millisecond

// outlook is all that a probe can change for a waiting call.
type outlook struct {
	health                Health
	free, limit, reserved int
	refused, unanswered   bool
	restarted             moment
}

func (f *Fleet) outlook() outlook {
	return outlook{f.health, f.free(), f.limit(), len(f.reserved), f.estimate.refused, f.unanswered(), f.restarted}
}

// Belief is what a pool has learnt of a fleet, in a form that a successor can take over.
type Belief struct {
	Health Health `json:"Health"`
	Size   int    `json:"Size"`
	Room   int    `json:"Room"`

	Failing Failing `json:"Failing,omitzero"`
}

// Belief returns what is now believed of the fleet.
func (f *Fleet) Belief() Belief {
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	return Belief{Health: f.health, Size: f.size, Room: f.estimate.room - f.endedReservations(), Failing: f.failing()}
}

// believe replaces what is believed of the fleet.
func (f *Fleet) believe(b Belief) {
	f.health, f.estimate.room = b.Health, b.Room
	f.ejected = !b.Health.Up && !b.Health.Full
	f.believeFailing(b.Failing)
	if b.Size > 0 {
		f.size = b.Size
	}
}
