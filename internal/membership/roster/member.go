package roster

import (
	"context"
	"log/slog"
	"math/bits"
	"time"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/wire/dial"
)

// phases is the number of places in the probe interval. Fleets that share one are
// probed in one wake-up, which is most of what a probe costs.
const phases = 32

// renewalSpacing keeps the handshakes of all probes together to about four a second.
const renewalSpacing = 250 * time.Millisecond

// member is one fleet in one view.
type member struct {
	plan
	fleet  *balancer.Fleet
	dialer *dial.Dialer

	*probes // shared with the same fleet in earlier views, if its probes are unchanged
}

// probes is a monitor and the means to stop it.
type probes struct {
	monitor  *healthcheck.Monitor
	counters *counters
	stop     func() // guarded by Roster.mu; nil unless running
}

// watch gives m its probes: those that the fleet had, if they still fit.
func (r *Roster) watch(m, old *member, fleets int) {
	memory, _ := r.recall(m.plan)
	status, tally := memory.Health, &counters{}
	if old != nil {
		paused := m.state == balancer.Maint
		sameProbe := old.dialer == m.dialer && old.rule == m.rule && old.probeTimeout == m.probeTimeout
		if sameProbe && paused == (old.state == balancer.Maint) {
			m.probes = old.probes
			return
		}
		old.stopProbes()
		tally = old.counters
		if old.spec.URL() == m.spec.URL() {
			status = old.monitor.Status()
		}
		if paused { // no report while it lasts, and the first one after it decides
			status.Last, status.ProbedAt, status.Streak = healthcheck.Verdict{}, time.Time{}, 0
		}
	}

	// Reversing the bits of a counter spreads any number of fleets evenly.
	phase := float64(bits.Reverse8(uint8(r.placed%phases))) / 256
	config := healthcheck.Config{
		Dialer: m.dialer, Rule: m.rule, Phase: phase, ConnectionLife: time.Duration(fleets) * renewalSpacing,
		Interval: m.spec.Interval, Timeout: m.probeTimeout, Fall: m.spec.Fall, Rise: m.spec.Rise,
		NoKeepAlive: m.spec.Unlisted, Observe: r.observer(m.spec.Name, tally),
	}
	r.placed++
	m.probes = &probes{monitor: healthcheck.NewMonitor(m.fleet, config, status), counters: tally}
}

// startProbes staggers the first probes, so that many do not shake hands at once.
func (r *Roster) startProbes(members []*member) {
	var delay time.Duration
	for _, m := range members {
		if m.stop != nil || m.state == balancer.Maint {
			continue
		}
		ctx, cancel := context.WithCancel(context.Background())
		done := make(chan struct{})
		m.stop = func() { cancel(); <-done }
		go func(monitor *healthcheck.Monitor, delay time.Duration) {
			defer close(done)
			monitor.Run(ctx, delay)
		}(m.monitor, delay)
		delay += time.Millisecond
	}
}

func (p *probes) stopProbes() {
	if p.stop != nil {
		p.stop()
		p.stop = nil
	}
}

func (r *Roster) observer(name string, tally *counters) func(before, after healthcheck.Status) {
	noun := r.noun()
	return func(before, after healthcheck.Status) {
		r.config.Metrics.ProbeTime.Observe(after.Took.Seconds())
		if !after.Last.Pass {
			tally.probeFailures.Add(1)
		}
		level := slog.LevelWarn
		if after.Full {
			level = slog.LevelInfo // the usual lot of a busy fleet
		}
		isNews := before.Full != after.Full || before.ProbedAt.IsZero()
		switch {
		case after.Up && !before.Up:
			r.config.Log.Info(noun+" is up", noun, name)
		case before.Up && !after.Up:
			tally.ejections.Add(1)
			r.config.Log.Log(context.Background(), level, noun+" ejected", noun, name, "reason", after.Reason)
		case !after.Up && isNews:
			r.config.Log.Log(context.Background(), level, noun+" is down", noun, name, "reason", after.Reason)
		}
	}
}
