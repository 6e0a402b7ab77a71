package balancer

import (
	"maps"
	"slices"
	"time"
)

// maxFailingBots is how many bots [Pool.FailingBots] names for one fleet.
const maxFailingBots = 10

// Failing says that a fleet fails its calls, whatever its probes say. Its zero value says
// that it does not. Such a fleet gets a call as a trial now and then, and otherwise only
// as the last resort.
type Failing struct {
	Since time.Time `json:"Since"`
	// Reason is how it failed last, such as "502 Bad Gateway".
	Reason string `json:"Reason"`
	// NextTrial is the earliest that it is given a call, to see whether it works again.
	NextTrial time.Time `json:"NextTrial"`
	// Wait is the time between its last trial and the next.
	Wait time.Duration `json:"Wait"`
	// Post says that it has failed only POSTs.
	Post bool `json:"Post"`
}

// IsZero reports whether the fleet is not failing.
func (f Failing) IsZero() bool { return f.Since.IsZero() }

func (f *Fleet) failing() Failing {
	s := f.score
	if !s.Failing {
		return Failing{}
	}
	return Failing{Since: s.Since, Reason: s.Reason, NextTrial: s.Trial.At, Wait: s.Trial.Wait, Post: !s.CallsFailed}
}

// believeFailing takes over a mark from a process that may have kept no more than this.
func (f *Fleet) believeFailing(mark Failing) {
	if s := f.score; !mark.IsZero() && !s.Failing {
		s.Evidence, s.Failing, s.Since, s.Reason, s.CallsFailed = proof, true, mark.Since, mark.Reason, !mark.Post
		s.Trial = trial{At: mark.NextTrial, Wait: mark.Wait, planned: f.pool.nextMomentLocked()}
	}
}

// followRestart makes a trial due on a fleet that was out and is back, or is a new process.
func (f *Fleet) followRestart(pid int) {
	returned := f.ejected && f.health.Up
	replaced := pid != 0 && f.pid != 0 && pid != f.pid
	if returned || replaced {
		f.restarted = f.pool.nextMomentLocked()
		if f.score.Failing {
			f.score.Trial.At = time.Now()
		}
	}
	if !f.health.Full {
		f.ejected = !f.health.Up
	}
	if pid != 0 {
		f.pid = pid
	}
}

// ForgetFailures is for an operator who has fixed the fleet. It ends its [Failing] state
// for all calls and for each bot. As the bots may have changed, it also forgets what they
// are known to do.
func (f *Fleet) ForgetFailures() {
	p := f.pool
	p.mu.Lock()
	defer p.unlockAndAnnounce()
	now := p.nextMomentLocked()
	forget := func(b *bot, met string) {
		if met == f.target.Group {
			b.Habit = habit{}
		}
		delete(b.Elsewhere, f.target.Group)
		if s := b.Scores[f.target.id()]; s != nil {
			if s.Failing {
				b.Marks--
			}
			s.forget(now)
		}
	}
	for key, b := range p.bots.each() {
		forget(b, key.Met)
	}
	wasFailing := f.score.Failing
	f.score.forget(now)
	if wasFailing {
		f.announce()
	}
	for name, g := range p.groups {
		forget(&g.Newcomers, name)
		p.followOutageLocked(name)
	}
	p.dispatchLocked()
}

// FailingBots returns, for the fleets that are not failing for all calls, the first of the
// bots for which they are, in order.
func (p *Pool) FailingBots() map[ID][]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	names := map[ID][]string{}
	for key, b := range p.bots.each() {
		if b.Marks == 0 || key.Post {
			continue
		}
		for id, s := range b.Scores {
			if f := p.byID[id]; s.Failing && f != nil && !f.score.Failing {
				names[id] = insertSorted(names[id], key.Name, maxFailingBots)
			}
		}
	}
	return names
}

func insertSorted(names []string, name string, limit int) []string {
	if i, found := slices.BinarySearch(names, name); !found && i < limit {
		names = slices.Insert(names, i, name)
	}
	return names[:min(len(names), limit)]
}

// Outages returns the groups whose calls find every fleet failing, in order. That leaves
// out a group in which the last call of some other bot worked.
func (p *Pool) Outages() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	names := slices.Sorted(maps.Keys(p.groups))
	return slices.DeleteFunc(names, func(name string) bool { return !p.hasOutageLocked(p.groups[name]) })
}

func (p *Pool) hasOutageLocked(g *group) (outage bool) {
	if g.Way == nil || g.Witnesses.exist() {
		return false
	}
	for f := range p.fleetsOfLocked(g.Way.Current()) {
		if f.alive() && !f.score.Failing {
			return false
		}
		outage = outage || f.alive()
	}
	return outage
}

func (p *Pool) followOutageLocked(name string) {
	g := p.groupLocked(name)
	outage := p.hasOutageLocked(g)
	if watch := p.watchOutages; outage != g.outage && watch != nil {
		p.news = append(p.news, func() { watch(name, outage) })
	}
	g.outage = outage
}

// WatchFailing has watch called, with no lock held, whenever a fleet starts or
// stops [Failing]. It replaces any earlier watcher.
func (p *Pool) WatchFailing(watch func(Status)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watchFailing = watch
}

// WatchOutages is the same for a group that enters or leaves [Pool.Outages].
func (p *Pool) WatchOutages(watch func(group string, began bool)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watchOutages = watch
}

func (f *Fleet) announce() {
	if watch, status := f.pool.watchFailing, f.status(); watch != nil {
		f.pool.news = append(f.pool.news, func() { watch(status) })
	}
}

func (p *Pool) unlockAndAnnounce() {
	news := p.news
	p.news = nil
	p.mu.Unlock()
	for _, tell := range news {
		tell()
	}
}
