// Package live lists the calls that are live, and hangs one up.
package live

import (
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"callgate/balancer"
	"callgate/internal/call/history"
	"callgate/internal/wire/relay"
)

// Call is a live call at one moment, as the admin API shows it: its record so far, and
// what holds only while it lasts.
type Call struct {
	history.Record
	// FleetID is the fleet's address, under the name that earlier releases pass on.
	FleetID balancer.ID `json:"fleet_id,omitempty"`
	PID     int         `json:"pid"` // of the process that carries it

	AgeSeconds     float64 `json:"age_seconds"`
	SilenceSeconds float64 `json:"silence_seconds"`
}

// Find returns those of calls that have the given id, be it ours or the carrier's.
func Find(calls []Call, id string) (found []Call) {
	for _, id := range history.Spellings(id) {
		for _, c := range calls {
			if c.ID == id || c.CarrierCallID == id {
				found = append(found, c)
			}
		}
		if found != nil {
			break
		}
	}
	return found
}

// On reports whether the call is on the given fleet. For a call in a process of the
// first release, only the fleet's URL is known.
func (c Call) On(f balancer.Status) bool { return c.FleetID == f.ID || c.FleetID == balancer.ID(f.URL) }

// Lister gives an operator the live calls, of one process or of several.
type Lister interface {
	// List returns the calls, oldest first.
	List() []Call
	// HangUp ends the calls with the given ids, and returns how many it found.
	HangUp(ids ...string) int
}

// Sort puts calls in the order of [Lister.List].
func Sort(all []Call) {
	slices.SortFunc(all, func(a, b Call) int { return a.Started.Compare(b.Started) })
}

// Table is the [Lister] of this process. Its zero value is empty.
type Table struct {
	mu      sync.Mutex
	live    map[*entry]struct{}
	held    map[string]int // by the pool that they met
	in, out int64          // of the calls that have ended
}

type entry struct {
	describe func(relay.Summary) history.Record
	fleet    func() *balancer.Fleet // which a rescue changes, and whose name can change; nil on hold
	tunnel   *relay.Tunnel
}

// Add lists a call until remove is called, after its tunnel has closed.
func (t *Table) Add(describe func(relay.Summary) history.Record, fleet func() *balancer.Fleet, tunnel *relay.Tunnel) (remove func()) {
	e := &entry{describe, fleet, tunnel}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.live == nil {
		t.live = map[*entry]struct{}{}
	}
	t.live[e] = struct{}{}
	return func() {
		in, out := tunnel.Bytes()
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.live, e)
		t.in, t.out = t.in+in, t.out+out
	}
}

// Hold counts a call as held until leave is first called. It reports false if the pool
// has as many as its queue can take.
func (t *Table) Hold(pool string) (leave func(), ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.held[pool] >= balancer.MaxWaiting {
		return nil, false
	}
	if t.held == nil {
		t.held = map[string]int{}
	}
	t.held[pool]++
	return sync.OnceFunc(func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.held[pool]--
	}), true
}

// Held returns the number of calls that are held.
func (t *Table) Held() (held int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, n := range t.held {
		held += n
	}
	return held
}

func (t *Table) entries() []*entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Keys(t.live))
}

// Len returns the number of live calls.
func (t *Table) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.live)
}

// List implements [Lister].
func (t *Table) List() []Call {
	entries, pid := t.entries(), os.Getpid()
	all := make([]Call, len(entries))
	for i, e := range entries {
		var fleet balancer.Status
		if holder := e.fleet(); holder != nil {
			fleet = holder.Status()
		}
		traffic := e.tunnel.Summary()
		record := e.describe(traffic)
		record.Fleet = fleet.Name
		all[i] = Call{
			Record: record, FleetID: fleet.ID, PID: pid,
			AgeSeconds: float64(record.DurationMS) / 1000, SilenceSeconds: traffic.Silence.Round(time.Millisecond).Seconds(),
		}
	}
	Sort(all)
	return all
}

// HangUp implements [Lister].
func (t *Table) HangUp(ids ...string) int {
	found := 0
	for _, e := range t.entries() {
		if slices.Contains(ids, e.describe(relay.Summary{}).ID) {
			e.tunnel.Close("hung up by the operator")
			found++
		}
	}
	return found
}

// Bytes returns all that has been relayed from carriers and to them, live calls included.
func (t *Table) Bytes() (in, out int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	in, out = t.in, t.out
	for e := range t.live {
		fromCarrier, fromFleet := e.tunnel.Bytes()
		in, out = in+fromCarrier, out+fromFleet
	}
	return in, out
}
