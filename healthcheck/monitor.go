package healthcheck

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"callgate/balancer"
	"callgate/internal/wire/dial"
)

// Status is what probes have found of a fleet so far.
type Status struct {
	Up     bool      `json:"Up"`
	Reason string    `json:"Reason"` // why it is down, or why it is about to be
	Full   bool      `json:"Full"`   // Reason is only that it has no free worker
	Since  time.Time `json:"Since"`  // when Up last changed
	// Streak counts the latest probes in a row that contradict Up.
	Streak int `json:"Streak"`
	// HasReported says that some probe has got a report.
	HasReported bool `json:"HasReported,omitempty"`

	Last     Verdict       `json:"Last"`
	ProbedAt time.Time     `json:"ProbedAt"` // zero before the first probe has ended
	Took     time.Duration `json:"Took"`
}

// Config is how one fleet is probed.
type Config struct {
	Dialer   Dialer
	Rule     Rule
	Interval time.Duration
	Timeout  time.Duration
	Fall     int
	Rise     int

	// Phase is the fleet's place in the interval, from 0 to 1.
	Phase float64
	// ConnectionLife, if it is above 30 s, is about how long one connection is used.
	ConnectionLife time.Duration
	// NoKeepAlive closes the connection after each probe, for a fleet that may be waiting
	// for its last connection to end before it stops.
	NoKeepAlive bool
	// Observe is called after each probe, on the monitor's goroutine.
	Observe func(before, after Status)
}

// Monitor probes one fleet, with one probe in flight at a time.
type Monitor struct {
	fleet  *balancer.Fleet
	config Config
	redial atomic.Bool

	mu     sync.Mutex
	status Status
}

// NewMonitor returns a monitor that goes on from status.
func NewMonitor(fleet *balancer.Fleet, config Config, status Status) *Monitor {
	return &Monitor{fleet: fleet, config: config, status: status}
}

// Status returns what has been found so far.
func (m *Monitor) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.status
}

// Redial makes the next probe use a new connection. It is for when a call has
// failed, which the kept-alive one may not show.
func (m *Monitor) Redial() { m.redial.Store(true) }

// Run probes, first after delay, until ctx is done.
func (m *Monitor) Run(ctx context.Context, delay time.Duration) {
	client := newClient(m.config.Dialer, m.config.Rule, m.config.Timeout)
	client.life = max(client.life, m.config.ConnectionLife)
	defer client.disconnect()
	timer := time.NewTimer(delay)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		if m.redial.Swap(false) {
			client.disconnect()
		}
		began := time.Now()
		m.fleet.BeginProbe()
		verdict, err := client.probe(ctx)
		if m.config.NoKeepAlive {
			client.disconnect()
		}
		// Running out of descriptors here must not eject every fleet.
		if ctx.Err() == nil && !dial.IsLocalError(err) {
			m.record(verdict, began)
		}
		timer.Reset(time.Until(m.nextProbe(began)))
	}
}

// nextProbe returns the fleet's next place in the interval. It has passed already
// if the probe was slow, and then the next one starts at once.
func (m *Monitor) nextProbe(lastBegan time.Time) time.Time {
	interval := m.config.Interval
	offset := time.Duration(m.config.Phase * float64(interval))
	nearest := lastBegan.Add(-offset).Round(interval).Add(offset)
	return lastBegan.Add(interval + nearest.Sub(lastBegan)) // keeps the monotonic clock
}

func (m *Monitor) record(verdict Verdict, began time.Time) {
	m.mu.Lock()
	before := m.status
	after := m.advance(before, verdict, time.Now())
	after.Took = after.ProbedAt.Sub(began)
	m.status = after
	m.mu.Unlock()

	m.fleet.EndProbe(after.finding())
	if m.config.Observe != nil {
		m.config.Observe(before, after)
	}
}

// advance applies rise and fall. The first probe decides alone.
func (m *Monitor) advance(s Status, verdict Verdict, now time.Time) Status {
	needed := m.config.Rise
	if s.Up {
		needed = m.config.Fall
	}
	s.Streak++
	if verdict.Pass == s.Up {
		s.Streak = 0
	} else if s.Streak >= needed || s.ProbedAt.IsZero() {
		s.Up, s.Since, s.Streak = verdict.Pass, now, 0
	}
	if s.Up || !verdict.Pass {
		s.Reason, s.Full = verdict.Reason, verdict.Full
	}
	s.HasReported = s.HasReported || verdict.Report != nil
	if s.HasReported && verdict.Unreadable {
		verdict.Remedy = "" // it does report its capacity, so the fault is not in our settings
	}
	s.Last, s.ProbedAt = verdict, now
	return s
}

func (s Status) finding() balancer.Finding {
	found := balancer.Finding{
		Health:   balancer.Health{Up: s.Up, Full: !s.Up && s.Full},
		Passed:   s.Last.Pass,
		Reported: s.Last.Full,
	}
	if s.Last.CapIsCapacity() {
		found.CapIsCapacity, found.Counts = true, true
	}
	if report := s.Last.Report; report != nil {
		found.Reported, found.Counts = true, report.Complete
		found.Available, found.Size, found.PID = report.Available, report.Max, report.PID
	}
	return found
}
