package balancer

import (
	"iter"
	"slices"
	"time"
)

// group is the fleets that have the same Target.Group, and what is known of the calls
// that meet it. Pool.mu guards it.
type group struct {
	fleets  []*Fleet
	waiting int // calls in the queue that met it
	hedges  hedgeBudget
	outage  bool // as last announced

	connected uint64
	recent    []*recentTry // oldest first

	groupLessons
}

// groupLessons is the part of a group that outlasts an upgrade.
type groupLessons struct {
	// Calls counts those that could have come to it, which spaces its fleets' trials.
	Calls int
	// Way is that of the latest call to be judged.
	Way *Way
	// Newcomers stands for every bot on its first call. So ids that are new for each
	// call are judged as one bot, and ids that are made up as another.
	Newcomers bot
	Witnesses witnesses
}

func (g *group) board() board {
	on := board{calls: g.Calls}
	for _, f := range g.fleets {
		if f.score.Failing {
			on.failing++
		}
	}
	return on
}

// hastenTrials follows the recovery of a worker, as the others that are failing may have had
// the same cause. Their time is up, which is enough while no working one has room.
func (g *group) hastenTrials() {
	for _, f := range g.fleets {
		if f.score.Failing {
			f.score.Trial.At = time.Now()
		}
	}
}

func (p *Pool) groupLocked(name string) *group {
	g := p.groups[name]
	if g == nil {
		if p.groups == nil {
			p.groups = map[string]*group{}
		}
		g = &group{}
		p.groups[name] = g
	}
	return g
}

// regroupLocked puts each configured fleet in its group.
func (p *Pool) regroupLocked(fleets []*Fleet) {
	for _, g := range p.groups {
		g.fleets = nil
	}
	for _, f := range fleets {
		g := p.groupLocked(f.target.Group)
		g.fleets = append(g.fleets, f)
		if f.group != nil && f.group != g {
			f.score.Trial.Call += g.Calls - f.group.Calls
		}
		f.group = g
	}
}

// arriveLocked counts a call at its first try, and notes whether its bot is new.
func (p *Pool) arriveLocked(w *want) {
	if !w.judged {
		return
	}
	b := p.bots.get(keyOf(w.Call))
	if w.isFirstTry() && w.Need != Held {
		way := w.Call.way()
		for _, name := range way.Groups {
			p.groupLocked(name).Calls++
		}
		met := p.groupLocked(way.Met)
		met.hedges.earn()
		if b.Calls++; b.Calls == 1 {
			met.Newcomers.Calls++
		}
	}
	w.first = b.Calls == 1 && !w.Call.Post
}

// standingLocked returns the bot on whose scoreboard the call is placed and judged.
func (p *Pool) standingLocked(call Call, first bool) *bot {
	if first {
		return &p.groupLocked(call.way().Met).Newcomers
	}
	return p.bots.get(keyOf(call))
}

// homeLocked returns the group that a call meets or, if that has no fleets, the next that has.
func (p *Pool) homeLocked(way *Way) string {
	for _, name := range way.Groups[max(slices.Index(way.Groups, way.Met), 0):] {
		if len(p.groupLocked(name).fleets) > 0 {
			return name
		}
	}
	return way.Met
}

func (p *Pool) fleetsOfLocked(way *Way) iter.Seq[*Fleet] {
	return func(yield func(*Fleet) bool) {
		for _, name := range way.Groups {
			for _, f := range p.groupLocked(name).fleets {
				if !yield(f) {
					return
				}
			}
		}
	}
}
