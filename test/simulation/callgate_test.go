package simulation

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
)

// The defaults, and the proxy's limits on a rescue.
const (
	retries       = 3
	queueTimeout  = 3 * second
	setupTimeout  = 9 * second
	hedgeAfter    = 2 * second
	rescueTimeout = 5 * second
	maxRescues    = 2
)

// settings are where a Callgate differs from the defaults.
type settings struct {
	noHedging, rescue bool
	hold              time.Duration
}

// callgate is the real pool and loop, with a model of what the proxy and the relay tell them.
type callgate struct {
	settings
	pool    *balancer.Pool
	audible bool
	began   time.Time

	mu sync.Mutex
	// Whether hedging and rescue could have made a difference.
	sawSlowTry, sawDrop bool
	refusedAsFull       int
	served              map[string]int  // by fleet
	held                []time.Duration // the whole wait of each call that was held and served
	failingSince        map[string]time.Time
	failingFor          map[string]time.Duration // over marks that have ended
}

func (s settings) start(sc scene) *callgate {
	g := &callgate{
		settings: s, pool: &balancer.Pool{}, audible: sc.audible, began: time.Now(),
		served: map[string]int{}, failingSince: map[string]time.Time{}, failingFor: map[string]time.Duration{},
	}
	var targets []balancer.Target
	for i, plan := range sc.fleets {
		targets = append(targets, balancer.Target{
			Name: nameOf(i), URL: nameOf(i), Group: plan.pool, Cap: plan.workers, State: balancer.Ready,
			Dialer: &fleet{fleetPlan: plan, up: true},
		})
	}
	for i, probed := range g.pool.Configure(targets, nil) {
		f := targets[i].Dialer.(*fleet)
		f.probed = probed
		f.probe()
	}
	g.pool.WatchFailing(g.noteMark)
	return g
}

func nameOf(fleet int) string { return fmt.Sprint("fleet", fleet+1) }

func (g *callgate) locked(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	change()
}

func (g *callgate) noteMark(status balancer.Status) {
	g.locked(func() {
		since, was := g.failingSince[status.Name]
		if status.Failing.IsZero() && was {
			g.failingFor[status.Name] += time.Since(since)
			delete(g.failingSince, status.Name)
		} else if !was {
			g.failingSince[status.Name] = time.Now()
		}
	})
}

// timeFailing returns how long the fleet was marked, in a scene that has been played.
func (g *callgate) timeFailing(name string, length time.Duration) time.Duration {
	if since, still := g.failingSince[name]; still {
		return g.failingFor[name] + max(g.began.Add(length).Sub(since), 0)
	}
	return g.failingFor[name]
}

func (g *callgate) newLoop(c *call, timeout time.Duration) *attempt.Loop {
	loop := &attempt.Loop{
		Policy: attempt.Policy{
			Retries: retries, RetryStatuses: []int{502, 503, 504}, QueueTimeout: queueTimeout,
			Deadline: time.Now().Add(timeout), HedgeAfter: hedgeAfter,
		},
		Source: attempt.Slots(g.pool), Way: c.way,
		Request: attempt.Upgrade(c.bot, func(balancer.Target) []byte { return nil }),
		Observe: func(try *attempt.Try) {
			g.locked(func() { g.sawSlowTry = g.sawSlowTry || try.Took >= hedgeAfter })
		},
	}
	if g.noHedging {
		loop.HedgeAfter = 0
	}
	return loop
}

func (g *callgate) carry(c *call) bool {
	ctx := context.WithValue(context.Background(), callKey{}, c)
	loop, link := g.place(ctx, c)
	var tried []*balancer.Fleet
	for rescues := 0; link != nil; rescues++ {
		r := link.Conn.(*conn).reception
		if r.serves {
			g.locked(func() { g.served[link.Slot.Target().Name]++ })
		}
		if mayRescue := g.relay(c, link, r); !mayRescue || !g.rescue || rescues == maxRescues {
			return r.serves
		}
		for _, try := range loop.Tries {
			if try.Result != attempt.Outrun {
				tried = append(tried, try.Fleet)
			}
		}
		loop = g.newLoop(c, rescueTimeout)
		loop.Rescue = &attempt.Rescue{Tried: tried}
		link = linkOf(loop.Run(ctx))
	}
	return false
}

func linkOf(try *attempt.Try, err error) *attempt.Link {
	if err != nil {
		return nil
	}
	return try.Link
}

func (g *callgate) place(ctx context.Context, c *call) (*attempt.Loop, *attempt.Link) {
	waiting, leave := context.WithTimeout(ctx, c.patience)
	defer leave()
	loop := g.newLoop(c, setupTimeout)
	if g.hold > 0 {
		loop.Need = balancer.NoLastResort
	}
	try, err := loop.Run(waiting)
	if err == nil && try.Result == attempt.Full {
		g.locked(func() { g.refusedAsFull++ })
	}
	if g.hold == 0 || !errors.Is(err, balancer.ErrFull) {
		return loop, linkOf(try, err)
	}

	held := g.newLoop(c, g.hold)
	held.Need, held.Arrived, held.QueueTimeout = balancer.Held, loop.Arrived, g.hold
	link := linkOf(held.Run(ctx))
	if link != nil {
		g.locked(func() { g.held = append(g.held, time.Since(loop.Arrived)) })
	}
	return held, link
}

// relay tells the pool how the call goes, and reports whether it ended as a rescue needs.
func (g *callgate) relay(c *call, link *attempt.Link, r reception) (mayRescue bool) {
	defer link.Close()
	began, lasts := time.Now(), r.lasts(c)
	course := balancer.Course{Audible: g.audible}
	if r.voice > balancer.SaidNothing && !c.quiet {
		time.Sleep(moment)
		course.Lasted, course.Voice = moment, r.voice
		if !g.audible {
			course.Voice = balancer.SentMessage
		}
		link.Heard(course)
	}
	course.Lasted = min(lasts, balancer.JudgeAfter)
	time.Sleep(course.Lasted - time.Since(began))
	if course.Lasted == lasts && r.closeCode != 0 {
		course.EndedBy, course.CloseCode = balancer.EndedByFleet, r.closeCode
	} else if course.Lasted == lasts {
		course.EndedBy = balancer.EndedByCarrier
	}
	link.JudgeCourse(course)
	time.Sleep(lasts - course.Lasted)

	mayRescue = r.closeCode == 1011 && r.voice == balancer.SaidNothing
	g.locked(func() { g.sawDrop = g.sawDrop || mayRescue })
	return mayRescue
}
