package balancer

import (
	"slices"
	"time"
)

// A group's recent tries are its last recentTries, if they are no older than recentAge.
const (
	recentTries = 100
	recentAge   = 15 * time.Minute
)

// Activity is what a group's fleets have been doing. It is for operators, and decides nothing.
type Activity struct {
	Connected uint64 // calls since the start
	Reserved  int    // open reservations, other ingresses' left out

	// Tries are the recent ones that had a verdict, and Failed is among them.
	Tries, Failed int
	// TimeToSpeak is the median from the 101 to the first sound or, where that
	// cannot be told, the first message. It is negative if no bot was heard.
	TimeToSpeak time.Duration
}

// recentTry is one try in a group's list. Pool.mu guards it.
type recentTry struct {
	at             time.Time
	judged, failed bool
	spokeAfter     time.Duration // zero if its bot has not been heard
}

// recentLocked returns the try's place among its group's recent ones.
func (t *ticket) recentLocked() *recentTry {
	if t.recent == nil {
		g := t.fleet.group
		t.recent = &recentTry{at: t.issuedAt}
		g.recent = append(g.recent[max(len(g.recent)+1-recentTries, 0):], t.recent)
	}
	return t.recent
}

// Activity returns that of each group.
func (p *Pool) Activity() map[string]Activity {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := make(map[string]Activity, len(p.groups))
	for name, g := range p.groups {
		all[name] = g.activity()
	}
	return all
}

func (g *group) activity() Activity {
	a := Activity{Connected: g.connected, TimeToSpeak: -1}
	for _, f := range g.fleets {
		for r := range f.reserved {
			if !r.ended && !r.foreign {
				a.Reserved++
			}
		}
	}
	var times []time.Duration
	oldest := time.Now().Add(-recentAge)
	for _, try := range g.recent {
		if !try.judged || try.at.Before(oldest) {
			continue
		}
		if a.Tries++; try.failed {
			a.Failed++
		} else if try.spokeAfter > 0 {
			times = append(times, try.spokeAfter)
		}
	}
	if slices.Sort(times); len(times) > 0 {
		a.TimeToSpeak = times[len(times)/2]
	}
	return a
}
