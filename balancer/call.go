package balancer

import (
	"slices"
	"sync/atomic"
	"time"
)

// Call is what the pool needs to know of a call to choose a fleet for it, and to
// judge the fleet by it.
type Call struct {
	// Bot is what is asked for.
	Bot string
	// Post says that the call is started by a POST, and will not pass through us.
	Post bool
	// Way is where it may go. If it is nil, that is to the fleets that name no group.
	Way *Way
}

// Way is the groups of fleets that a call may use: see [Target]. It must not be
// changed once a call has it.
type Way struct {
	// Met is the group that the call is for. It has the call's queue, and the other
	// groups are held to what the call's bot does there.
	Met string
	// Groups are in order: a call goes to the first with a free worker on a working fleet.
	Groups []string

	newer    atomic.Pointer[Way]
	confined bool
}

// Current returns w, or the way that has taken its place in [Pool.Regroup].
func (w *Way) Current() *Way {
	current := w
	for {
		newer := current.newer.Load()
		if newer == nil {
			return current
		}
		if leavesItsGroup := newer.Met != w.Met; leavesItsGroup && w.confined {
			return current
		}
		current = newer
	}
}

// Confined returns w for a call that must never become another group's.
func (w *Way) Confined() *Way {
	confined := &Way{Met: w.Met, Groups: w.Groups, confined: true}
	confined.newer.Store(w)
	return confined
}

var defaultWay = &Way{Groups: []string{""}}

func (c Call) way() *Way {
	if c.Way == nil {
		return defaultWay
	}
	return c.Way.Current()
}

// Need is what a request must have of a fleet, and so how far it may settle for less.
type Need int

// The needs.
const (
	// AnySlot settles for a failing or a full fleet rather than be refused.
	AnySlot Need = iota
	// FreeWorker takes only a worker that is believed free, and does not wait for one.
	FreeWorker
	// Hedge is for a second try beside an open one. It takes only a free worker on a
	// fleet that is not failing, and only while hedges have been of use.
	Hedge
	// NoLastResort is AnySlot for a call that can be held instead of settling for less.
	NoLastResort
	// Held is NoLastResort for a call that is held. It waits even while no fleet is
	// alive, and leaves out a fleet that failed to answer until it passes a probe.
	Held

	lastResort // a slot, for a call whose wait is over
	reservable // a worker, and no slot
	noWorker   // for a request that starts no call
)

// Want is what a claim asks for.
type Want struct {
	Call  Call
	Need  Need
	Tried []*Fleet
	// Arrived is the call's place in the queue, which its later tries keep. Zero is now.
	Arrived time.Time
	MaxWait time.Duration
}

// want is a [Want] as the chooser needs it.
type want struct {
	Want
	judged bool // the fleet will be judged by the call, which may therefore be a trial
	first  bool // it is the first call for its bot

	only map[*Fleet]bool // if it is set, no other fleet will do
}

func (w *want) rulesOut(f *Fleet) bool {
	wantsAnother := w.only != nil && !w.only[f]
	return wantsAnother || slices.Contains(w.Tried, f)
}

func (w *want) isFirstTry() bool { return len(w.Tried) == 0 && w.Need != Hedge }
