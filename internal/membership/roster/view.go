package roster

import (
	"sync"
	"sync/atomic"
	"time"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/fleet"
)

// view is the list as last reconciled. It is replaced, never changed.
type view struct {
	members []*member
	byName  map[string]*member // a fleet that was added twice is there under both names
	byID    map[balancer.ID]*member
}

// names returns the number of names that lead to m.
func (v *view) names(m *member) (n int) {
	for _, other := range v.byName {
		if other == m {
			n++
		}
	}
	return n
}

// Fleet is all that is known of one fleet at one moment.
type Fleet struct {
	balancer.Status
	// Spec has Interval, Fall and Rise filled in from the settings.
	Spec   fleet.Spec
	TTL    time.Duration // zero unless it registered itself
	Health healthcheck.Status
	Counts Counts
	// PoolMissing says that its pool has been removed, so it gets no calls.
	PoolMissing bool
}

// Capacity returns the fleet's last report, or nil. For a sound fleet that gives none,
// it is made from the cap and the slots that are taken.
func (f Fleet) Capacity() *healthcheck.Report {
	if !f.Health.Last.CapIsCapacity() {
		return f.Health.Last.Report
	}
	return &healthcheck.Report{Calls: f.Calls, Max: max(f.Cap, f.Calls), Available: f.Free, Workers: []byte("[]"), Complete: true}
}

// Counts is what has happened to a fleet since this process started.
type Counts struct {
	Refusals      uint64 // calls answered with 429
	Failures      uint64 // calls not answered
	Retries       uint64 // calls that went on to another fleet, hedged ones included
	ProbeFailures uint64
	Ejections     uint64
	BytesIn       uint64 // from carriers, in calls that have ended
	BytesOut      uint64
}

type counters struct {
	refusals, failures, retries, probeFailures, ejections, bytesIn, bytesOut atomic.Uint64
}

// Fleets returns the fleets of the settings in their order, then the added ones in
// theirs. Removed fleets that still have calls are in [balancer.Pool.Snapshot] only.
func (r *Roster) Fleets() []Fleet {
	v := r.view.Load()
	all, working := make([]Fleet, len(v.members)), sync.OnceValue(v.workingPools)
	for i, m := range v.members {
		all[i] = r.withRemedy(m.describe(), working)
	}
	return all
}

// Fleet returns one fleet, or fails with [ErrUnknown].
func (r *Roster) Fleet(name string) (Fleet, error) {
	m, err := r.member(name)
	if err != nil {
		return Fleet{}, err
	}
	return r.withRemedy(m.describe(), r.view.Load().workingPools), nil
}

func (m *member) describe() Fleet {
	c, status := m.counters, m.fleet.Status()
	if m.poolMissing {
		status.State = m.state // what the operator wants, which the balancer has not been told
	}
	return Fleet{
		Status: status, PoolMissing: m.poolMissing, Spec: m.spec, TTL: m.ttl, Health: m.monitor.Status(),
		Counts: Counts{
			Refusals: c.refusals.Load(), Failures: c.failures.Load(), Retries: c.retries.Load(),
			ProbeFailures: c.probeFailures.Load(), Ejections: c.ejections.Load(),
			BytesIn: c.bytesIn.Load(), BytesOut: c.bytesOut.Load(),
		},
	}
}

// Tally counts what happens to one fleet. It does nothing for one that was removed.
type Tally struct{ m *member }

// Tally returns the counters of f.
func (r *Roster) Tally(f *balancer.Fleet) Tally { return Tally{r.view.Load().byID[f.Target().ID]} }

// Refused counts a call that the fleet answered with 429.
func (t Tally) Refused() {
	if t.m != nil {
		t.m.counters.refusals.Add(1)
	}
}

// Failed counts a call that the fleet did not answer, and has its next probe take
// the same way: a new connection.
func (t Tally) Failed() {
	if t.m != nil {
		t.m.counters.failures.Add(1)
	}
	t.Redial()
}

// Retried counts a call that was offered to another fleet after this one, or beside it.
func (t Tally) Retried() {
	if t.m != nil {
		t.m.counters.retries.Add(1)
	}
}

// Redial has the fleet's next probe use a new connection.
func (t Tally) Redial() {
	if t.m != nil {
		t.m.monitor.Redial()
	}
}

// Carried counts the bytes of a call that has ended.
func (t Tally) Carried(in, out int64) {
	if t.m != nil {
		t.m.counters.bytesIn.Add(uint64(in))
		t.m.counters.bytesOut.Add(uint64(out))
	}
}

// Redial has the named fleet's next probe use a new connection.
func (r *Roster) Redial(name string) {
	if m := r.view.Load().byName[name]; m != nil {
		m.monitor.Redial()
	}
}
