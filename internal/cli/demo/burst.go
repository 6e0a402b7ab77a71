package demo

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"callgate/internal/adminapi/api"
	"callgate/internal/membership/roster"
	"callgate/internal/printable"
	"callgate/internal/sim/loadgen"
)

const (
	excessCallers = 8
	burstCallers  = fleetCount*workers + excessCallers
	holdLimit     = 30 * time.Second
)

func (s *show) burst(ctx context.Context) error {
	s.traffic.paused.Store(true)
	hasCalls := func(f roster.Fleet) bool { return f.Calls > 0 }
	if err := await(ctx, "no call is left", func() bool { return !slices.ContainsFunc(s.ingress.Roster.Fleets(), hasCalls) }); err != nil {
		return err
	}

	s.screen.say("After a lull, %d callers ring at once for %d workers.", burstCallers, fleetCount*workers)
	holds, shown := make([]time.Duration, burstCallers), make(chan struct{})
	var callers sync.WaitGroup
	for i := range holds {
		callers.Go(func() { holds[i] = s.traffic.placePatiently(ctx, fmt.Sprint(callPath, "burst-", i), shown) })
	}
	err := s.showHeld(ctx)
	close(shown)
	callers.Wait()
	if err := cmp.Or(err, context.Cause(ctx)); err != nil {
		return err
	}
	longest := slices.Max(holds)
	holds = slices.DeleteFunc(holds, func(d time.Duration) bool { return d == 0 })
	s.screen.say("Workers come free, and %s reach a bot, after at most %s on hold.", printable.Count(len(holds), "held caller"), seconds(longest))
	return nil
}

func (s *show) showHeld(ctx context.Context) error {
	var status api.Status
	err := await(ctx, "callers are held", func() bool {
		status, _ = s.client().Status(ctx) // asked again if it fails
		return status.Held >= excessCallers
	})
	if err == nil {
		s.screen.say("In place of a 503, %s now hear ringing, as CALLGATE_HOLD allows.", printable.Count(status.Held, "caller"))
		s.screen.snapshot()
	}
	return err
}

// placePatiently places a call that lasts until shown is closed and a bot has answered, and
// a beat longer. If the call was held and then served, it returns for how long it was held.
func (t *traffic) placePatiently(ctx context.Context, path string, shown <-chan struct{}) (held time.Duration) {
	call := t.dial(ctx, path, 0)
	if call == nil {
		return 0
	}
	<-shown
	if await(ctx, "a bot answers", func() bool { return call.Echoed() > 0 }) == nil {
		_ = pause(ctx, beat) // an interrupted call is hung up all the same
	}
	result, reached := call.Hangup(), t.rig.arrivalOf(path)
	if ctx.Err() != nil {
		return 0
	}
	if explanation, err := t.rig.client().Why(ctx, reached.id); err == nil {
		held = time.Duration(explanation.Call.HeldMS) * time.Millisecond
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	if held == 0 || !served(result) {
		t.tally.add(result, reached.fleet, false)
		return 0
	}
	t.tally.held++
	t.tally.frames += result.Echoed
	return held
}

// served is all that can be asked of a held call, whose audio is dropped while it rings.
func served(result loadgen.Result) bool {
	return result.Cut == nil && result.Corrupt == 0 && result.Echoed > 0
}
