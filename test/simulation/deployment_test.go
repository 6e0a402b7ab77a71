package simulation

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"callgate/balancer"
)

const (
	workers  = 16
	meanCall = 90 * second
	// callers come to each deployment. Its fault lasts for half of them.
	callers = 3000
)

// fault is what a broken fleet does to a call that a working one would meet as well.
type fault struct {
	name string
	meet func(c *call, well reception) reception
}

func always(r reception) func(*call, reception) reception {
	return func(*call, reception) reception { return r }
}

func dropsIf(unlucky func(*call) bool) func(*call, reception) reception {
	return func(c *call, well reception) reception {
		if unlucky(c) {
			return drops
		}
		return well
	}
}

const (
	noFault      = "none"
	silence      = "stays silent"
	halfItsCalls = "drops half its calls"
	oneBot       = "drops one bot's calls"
	allSlow      = "all accept after 2.5 s"
)

var faults = []fault{
	{noFault, nil},
	{"answers 502", always(answers(502))},
	{"answers 500", always(answers(500))},
	{"closes at once", always(drops)},
	{"closes after 2.5 s", always(closes(1011, 5*second/2, balancer.SaidNothing))},
	{"sends an error and closes", always(closes(1011, 2*moment, balancer.SentMessage))},
	{silence, always(mute)},
	{"never answers", always(hangs)},
	{halfItsCalls, dropsIf(func(c *call) bool { return c.unlucky })},
	{oneBot, dropsIf(func(c *call) bool { return c.bot == "bot0" })},
	{allSlow, func(_ *call, well reception) reception { return slowly(well, 5*second/2) }},
}

type (
	junk   string // calls that every fleet refuses, as many as the real ones
	style  string // of the bots
	naming string
)

const (
	noJunk     junk = "none"
	deletedBot junk = "a deleted bot"
	randomIDs  junk = "random ids"
	badToken   junk = "a bad token"
	badStart   junk = "a bad start"

	greeting  style = "greets"
	waiting   style = "waits for the caller"
	listening style = "only listens"

	sameID    naming = "one bot"
	twentyIDs naming = "twenty bots"
	idPerCall naming = "an id for each call"
)

// deployment is a random scene. Its fault lasts for the middle half, or from the start.
type deployment struct {
	seed           uint64
	fleets, broken int
	load           float64 // of the working fleets' workers
	fault          fault
	junk           junk
	style          style
	naming         naming
	patience       time.Duration
	cold, audible  bool
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func newDeployment(seed uint64) deployment {
	r := rand.New(rand.NewPCG(seed, 1))
	d := deployment{
		seed: seed, fleets: pick(r, 2, 3, 3, 6, 12), load: pick(r, 0.005, 0.1, 0.4, 0.7), fault: faults[seed%uint64(len(faults))],
		junk:  pick(r, noJunk, noJunk, noJunk, deletedBot, randomIDs, badToken, badStart),
		style: pick(r, greeting, greeting, waiting, listening), naming: pick(r, sameID, twentyIDs, idPerCall),
		patience: pick(r, 3*second/2, 5*second, 10*second), cold: r.IntN(3) == 0, audible: r.IntN(2) == 0,
	}
	d.broken = pick(r, 1, 1, d.fleets*2/3)
	switch d.fault.name {
	case noFault:
		d.broken = 0
	case allSlow:
		d.broken, d.patience = 0, 10*second
	case oneBot:
		d.naming = twentyIDs
	case silence: // which is no fault in a bot that only listens
		d.style = pick(r, greeting, greeting, waiting)
	}
	return d
}

func (d deployment) String() string {
	return fmt.Sprintf("seed %d: %d of %d fleets: %s; load %v, junk: %s, %s, %s, patience %v, cold %v, audible %v",
		d.seed, d.broken, d.fleets, d.fault.name, d.load, d.junk, d.style, d.naming, d.patience, d.cold, d.audible)
}

func (d deployment) gap() time.Duration {
	return time.Duration(float64(meanCall) / (d.load * float64((d.fleets-d.broken)*workers)))
}

func (d deployment) isDuringFault(c *call) bool {
	from := callers / 4 * d.gap()
	if d.cold {
		from = 0
	}
	return c.at >= from && c.at < from+callers/2*d.gap()
}

func (d deployment) exposed(s scene) (calls int) {
	for _, c := range s.calls {
		if !c.junk && d.isDuringFault(c) {
			calls++
		}
	}
	return calls
}

func (d deployment) scene() scene {
	s := scene{calls: d.calls(), audible: d.audible}
	for i := range d.fleets {
		suffers := i < d.broken || d.fault.name == allSlow
		s.fleets = append(s.fleets, fleetPlan{workers: workers, broken: i < d.broken, meet: func(c *call) reception {
			if suffers && d.isDuringFault(c) {
				return d.fault.meet(c, d.meetWell(c))
			}
			return d.meetWell(c)
		}})
	}
	return s
}

func (d deployment) meetWell(c *call) reception {
	switch {
	case c.junk && d.junk == badStart:
		return closes(1008, 2*moment, balancer.SaidNothing)
	case c.junk:
		return answers(403)
	case d.style == listening:
		return listens
	default:
		return greets
	}
}

func exponential(r *rand.Rand, mean time.Duration) time.Duration {
	return time.Duration(r.ExpFloat64() * float64(mean))
}

func (d deployment) calls() (all []*call) {
	r := rand.New(rand.NewPCG(d.seed, 2))
	arrive := func(isJunk bool) {
		const shortest = 3 * second
		for at := exponential(r, d.gap()); at < callers*d.gap(); at += exponential(r, d.gap()) {
			c := &call{
				at: at, length: shortest + exponential(r, meanCall-shortest), patience: d.patience, tolerance: 5 * second,
				junk: isJunk, quiet: d.style == waiting && r.Float64() < 0.3, unlucky: r.IntN(2) == 0,
			}
			c.bot = d.botOf(c, r)
			all = append(all, c)
		}
	}
	if arrive(false); d.junk != noJunk {
		arrive(true)
	}
	slices.SortFunc(all, func(a, b *call) int { return cmp.Compare(a.at, b.at) })
	return all
}

func (d deployment) botOf(c *call, r *rand.Rand) string {
	switch {
	case c.junk && d.junk == deletedBot:
		return "deleted"
	case c.junk && d.junk == randomIDs, d.naming == idPerCall:
		return fmt.Sprint("id", r.Uint64())
	case d.naming == twentyIDs:
		return fmt.Sprint("bot", min(r.IntN(20), r.IntN(20)))
	default:
		return "desk"
	}
}
