package balancer

import (
	"context"
	"net"
)

// State is what the operator wants of a fleet, whatever its health.
type State string

// Drain and Maint both stop new calls and leave live ones alone.
const (
	Ready State = "ready"
	Drain State = "drain"
	Maint State = "maint"
)

// AutoCap as a cap follows the size that the fleet reports.
const AutoCap = -1

// usualSize stands in for a fleet's size until it has reported one.
const usualSize = 16

// Dialer opens connections to one fleet. The caller closes them.
type Dialer interface {
	Dial(ctx context.Context) (net.Conn, error)
}

// Target configures one fleet.
type Target struct {
	ID     ID // if empty, the URL stands for it
	Name   string
	URL    string
	Cap    int
	State  State
	Dialer Dialer // carried for the holders of slots; the pool never dials

	// Group names the set of fleets that it is in. A call's [Way] says which it may use.
	Group string
	// Numbered says that Name is only its place in a list, and so says nothing of
	// which fleet another ingress means by it.
	Numbered bool
	// NoQueue keeps claims from waiting for its calls to end. They wait only to
	// learn whether it accepts a call that it is being offered.
	NoQueue bool
}

// Fleet is a member of a pool. It keeps its identity, and so its count of
// calls, when it is renamed, reconfigured, or removed and added again.
type Fleet struct {
	pool *Pool

	// Guarded by Pool.mu.
	calls       int    // slots of this pool, guests' included
	remoteCalls int    // calls that the ledger knows of and this pool does not
	score       *score // for all calls
	turn        uint64 // when it was last chosen, for round-robin

	target   Target
	group    *group
	label    string // its name in statements
	removed  bool
	health   Health
	closed   bool // the ledger allows no more calls
	size     int  // workers, as last reported
	estimate estimate

	awaitedProbe uint64 // it left a try unanswered, and must pass this probe or a later one
	ejected      bool   // for a reason other than being full, and not yet back
	pid          int
	restarted    moment

	overdue         int // of calls, those that the fleet is slow to answer
	unconfirmed     int // of calls, those that the ledger has yet to grant
	connected       int // of calls, those that the fleet has accepted
	oldProcessCalls int // of calls, those held by guests
	stated          int // of calls, those that the ledger knows of
	reserved        map[*Reservation]struct{}
	bookings        int // its entries in Pool.reservations

	peak  int
	total uint64
}

// Status is a fleet at one moment.
type Status struct {
	ID      ID
	Name    string
	URL     string
	Group   string
	State   State
	Up      bool
	Removed bool // and still finishing calls
	Failing Failing

	Cap      int
	Calls    int // all that count against the cap
	Guests   int // of Calls, those in older processes
	Foreign  int // of Calls, those through other ingresses
	Reserved int
	Free     int // workers believed free

	Peak  int    // the most Calls so far
	Total uint64 // slots taken so far
}

// Status returns the fleet as it is now.
func (f *Fleet) Status() Status {
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	return f.status()
}

// Target returns the fleet's present name and address, and the way to reach it.
func (f *Fleet) Target() Target {
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	return f.target
}

// A fleet's unexported methods all need Pool.mu.

func (f *Fleet) status() Status {
	return Status{
		ID: f.target.id(), Name: f.target.Name, URL: f.target.URL, Group: f.target.Group, State: f.target.State,
		Up: f.health.Up, Removed: f.removed, Failing: f.failing(),
		Cap: f.limit(), Calls: f.load(), Guests: f.oldProcessCalls, Foreign: f.remoteCalls,
		Reserved: len(f.reserved), Free: max(f.free(), 0),
		Peak: f.peak, Total: f.total,
	}
}

func (f *Fleet) limit() int {
	if f.target.Cap == AutoCap {
		return f.size
	}
	return f.target.Cap
}

func (f *Fleet) load() int  { return f.calls + f.remoteCalls }
func (f *Fleet) taken() int { return f.load() + len(f.reserved) }
func (f *Fleet) free() int  { return f.room() - f.taken() }

// room follows a lowered cap at once, where that is all that is known of the fleet's size.
func (f *Fleet) room() int {
	if f.estimate.assumed {
		return min(f.estimate.room, f.limit())
	}
	return f.estimate.room
}

func (f *Fleet) ready() bool    { return !f.removed && f.target.State == Ready }
func (f *Fleet) underCap() bool { return f.load() < f.limit() && !f.closed }

// unanswered reports whether the fleet has left a try unanswered, and passed no later probe.
func (f *Fleet) unanswered() bool { return f.awaitedProbe > 0 }

// alive reports whether the fleet takes calls now or is merely full.
func (f *Fleet) alive() bool { return f.ready() && (f.health.Up || f.health.Full) }

// worthWaitingFor reports whether a claim should wait while the fleet has no slot.
func (f *Fleet) worthWaitingFor() bool { return !f.target.NoQueue || f.calls > f.connected }
