package demo

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/gorilla/websocket"

	"callgate/balancer"
	"callgate/internal/printable"
	"callgate/internal/sim/fleetsim"
)

const (
	// maxWait is how long the ingress has to do what a scene waits for.
	maxWait = 15 * time.Second
	poll    = 20 * time.Millisecond
	// beat leaves time to read a line and look at the fleets.
	beat = time.Second

	operator = "the demo"
)

// show is one performance.
type show struct {
	*rig
	screen  *screen
	traffic *traffic
	rescued string // the id of a call that the last failing fleet had
}

type scene struct {
	title string
	play  func(context.Context) error
}

func (s *show) scenes() []scene {
	return []scene{
		{"Calls spread over the fleets", s.spread},
		{"A fleet fills up behind the ingress's back", s.fill},
		{"A fleet is drained for a deploy", s.drain},
		{"A bad deploy passes its probes and fails its calls", s.crash},
		{"A bot is connected, but silent", s.fallSilent},
		{"A fleet dies", s.die},
		{"More callers than workers", s.burst},
	}
}

func (s *show) spread(ctx context.Context) error {
	s.screen.say("%d calls arrive each second, and each talks for %s.", callsPerSecond, seconds(callLength))
	if err := pause(ctx, callLength); err != nil {
		return err
	}
	var shares []string
	for _, fleet := range s.ingress.Roster.Fleets() {
		shares = append(shares, fmt.Sprint(fleet.Name, " has ", fleet.Calls))
	}
	s.screen.say("The least busy fleet gets each: %s.", strings.Join(shares, ", "))
	s.screen.snapshot()
	return pause(ctx, beat)
}

func (s *show) fill(ctx context.Context) error {
	const name = "fleet2"
	fleet, began := s.fleets[name], time.Now()
	s.screen.say("Outbound calls, which never pass the ingress, take %s's workers.", name)
	err := await(ctx, name+" is ejected as full", func() bool {
		const fillTime = time.Second
		due := int(workers * time.Since(began) / fillTime)
		fleet.Occupy(due - fleet.Counters().Occupied)
		health := s.fleet(name).Health
		return !health.Up && health.Full
	})
	if err != nil {
		return err
	}
	s.screen.say("After %s its health reports eject it: %q.", seconds(time.Since(began)), s.fleet(name).Health.Reason)
	if refusals := s.fleet(name).Counts.Refusals; refusals > 0 {
		s.screen.say("%s got its 429 first and moved on, as CALLGATE_RETRY_429 allows.", printable.Count(int(refusals), "call"))
	}
	s.screen.snapshot()
	if err := pause(ctx, beat); err != nil {
		return err
	}

	freed := fleet.Free(workers)
	began = time.Now()
	if err := await(ctx, name+" is restored", func() bool { return s.fleet(name).Up }); err != nil {
		return err
	}
	s.screen.say("The %s ended, and %s later it is back.", printable.Count(freed, "outbound call"), seconds(time.Since(began)))
	return nil
}

func (s *show) drain(ctx context.Context) error {
	const name = "fleet1"
	if err := s.ingress.Roster.SetState(name, balancer.Drain, operator); err != nil {
		return err
	}
	before, began := s.fleet(name), time.Now()
	s.screen.say("%s is set to drain, with %s on it.", name, printable.Count(before.Calls, "call"))
	if err := await(ctx, name+" has no calls", func() bool { return s.fleet(name).Calls == 0 }); err != nil {
		return err
	}
	s.screen.say("The last hangs up %s later. It was sent %s meanwhile.",
		seconds(time.Since(began)), printable.Count(int(s.fleet(name).Total-before.Total), "new call"))
	s.screen.snapshot()
	if err := pause(ctx, beat/2); err != nil {
		return err
	}

	if err := s.ingress.Roster.SetState(name, balancer.Ready, operator); err != nil {
		return err
	}
	s.screen.say("It is set to ready again.")
	return pause(ctx, beat)
}

func (s *show) crash(ctx context.Context) error {
	const name = "fleet1"
	s.screen.say("%s's new bot accepts each call and then fails, as when a model's key is missing.", name)
	return s.findOut(ctx, name, fleetsim.Fault{CloseCode: websocket.CloseInternalServerErr})
}

func (s *show) fallSilent(ctx context.Context) error {
	const name = "fleet2"
	s.screen.say("%s's speech key has expired. Its bot stays connected, and says nothing.", name)
	s.screen.say("CALLGATE_FIRST_SOUND_TIMEOUT gives each bot %s to make a sound.", seconds(firstSoundTimeout))
	return s.findOut(ctx, name, fleetsim.Fault{Mute: true})
}

// findOut gives a fleet a fault that its probes do not show, until the ingress has found it.
func (s *show) findOut(ctx context.Context, name string, fault fleetsim.Fault) error {
	fleet, began := s.fleets[name], time.Now()
	fleet.SetFault(fault)
	firstID := s.watchNextCall(name)
	if err := await(ctx, name+" is found to fail its calls", func() bool { return !s.fleet(name).Failing.IsZero() }); err != nil {
		return err
	}
	s.screen.say("After %s its calls give it away: %q.", seconds(time.Since(began)), s.fleet(name).Failing.Reason)
	s.screen.say("%s had reached it. CALLGATE_RESCUE moves each to another fleet.",
		printable.Count(fleet.Counters().Faulted, "call"))
	s.rescued = firstID()
	if err := pause(ctx, beat); err != nil {
		return err
	}
	s.screen.snapshot()

	fleet.Mend()
	began = time.Now()
	if err := await(ctx, name+" passes a trial call", func() bool { return s.fleet(name).Failing.IsZero() }); err != nil {
		return err
	}
	s.screen.say("The bot is fixed, and %s later a trial call shows that it works.", seconds(time.Since(began)))
	return nil
}

func (s *show) die(ctx context.Context) error {
	const name = "fleet3"
	before, began := s.fleet(name), time.Now()
	s.traffic.kill(name)
	s.screen.say("%s crashes, and the calls on it are cut.", name)
	if err := await(ctx, name+" is ejected", func() bool { return !s.fleet(name).Health.Up }); err != nil {
		return err
	}
	after := s.fleet(name)
	s.screen.say("After %s its probes eject it: %q.", seconds(time.Since(began)), after.Health.Reason)
	s.screen.say("%s had tried it by then, and went on to another fleet.",
		printable.Count(int(after.Counts.Failures-before.Counts.Failures), "new call"))
	s.screen.snapshot()
	if err := pause(ctx, beat); err != nil {
		return err
	}

	if err := s.fleets[name].Revive(); err != nil {
		return err
	}
	began = time.Now()
	if err := await(ctx, name+" takes calls again", func() bool { f := s.fleet(name); return f.Up && f.Calls > 0 }); err != nil {
		return err
	}
	s.screen.say("It restarts, and %s later it has calls again.", seconds(time.Since(began)))
	return nil
}

func await(ctx context.Context, what string, condition func() bool) error {
	ctx, cancel := context.WithTimeoutCause(ctx, maxWait, fmt.Errorf("waited %s in vain until %s", seconds(maxWait), what))
	defer cancel()
	for !condition() {
		if err := pause(ctx, poll); err != nil {
			return err
		}
	}
	return nil
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func seconds(d time.Duration) string {
	return fmt.Sprint(d.Round(100*time.Millisecond).Seconds(), " s")
}
