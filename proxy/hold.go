package proxy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/call/history"
	"callgate/internal/call/hold"
	"callgate/internal/call/outcome"
	"callgate/internal/carrier"
	"callgate/internal/wire/relay"
	"callgate/internal/wire/wsframe"
)

const (
	// maxNotedTries bounds the record of a call that is held again and again.
	maxNotedTries = 32
	// localErrorPause follows a try that failed for a cause of our own, which no probe will clear.
	localErrorPause = 250 * time.Millisecond
)

// heldCall is a connection that began with no fleet.
type heldCall struct {
	*connection
	deadline time.Time
	stream   carrier.Stream // once started is closed, which is only for a known carrier
	started  chan struct{}
}

// mayHold reports whether a call that no fleet took could yet be served, if it waited.
func mayHold(loop *attempt.Loop, err error, refused *refusal) bool {
	switch {
	case errors.Is(err, context.Canceled), errors.Is(err, balancer.ErrQueueFull):
		return false
	case refused.unplaced == fleetFull:
		return loop.RetryFull || loop.Need == balancer.Held
	default:
		unavailable := refused.answer == nil && refused.status == http.StatusServiceUnavailable
		return unavailable || errors.Is(err, balancer.ErrFull)
	}
}

// hold answers the call itself, and has the relay search for its fleet. It returns the
// refusal if it cannot.
func (p *Proxy) hold(w http.ResponseWriter, r *http.Request, c *call, refused *refusal) *refusal {
	agreed, valid := acceptance(r)
	if !valid {
		return refused
	}
	leave, hasRoom := p.Calls.Hold(c.pool.Name)
	if !hasRoom {
		return giveUp(balancer.ErrQueueFull, nil)
	}
	agreed.Set("X-Request-Id", c.ID)
	end, err := switchProtocols(w, agreed)
	if err != nil {
		leave()
		p.record(c, abandoned())
		return nil
	}
	h := &heldCall{
		connection: &connection{proxy: p, call: c, request: p.newRequest(offering(r, agreed), c), agreed: agreed},
		deadline:   time.Now().Add(c.policy.settings.Hold), started: make(chan struct{}),
	}
	h.held = h
	options := h.options()
	options.Hold = func(ctx context.Context) (relay.End, bool) { return h.search(ctx, leave) }
	options.Recognised = func(stream carrier.Stream) {
		h.stream = stream
		close(h.started)
	}
	options.Done = func(summary relay.Summary) {
		defer leave() // in case the call ended before its search began
		h.done(summary)
	}
	h.tunnel = p.Relay.NewTunnel(end, relay.End{}, options)
	defer h.tunnel.Start()
	c.relayed, c.Fleet, c.FleetAddress = true, "", ""
	p.list(c, h.tunnel, outcome.Held)
	return nil
}

// holdAgain is for a call whose bot has failed while the other fleets are only full. It
// returns nil if the call cannot be held any longer.
func (h *heldCall) holdAgain() (leave func()) {
	if !time.Now().Before(h.deadline) {
		return nil
	}
	leave, hasRoom := h.proxy.Calls.Hold(h.call.pool.Name)
	if !hasRoom {
		return nil
	}
	if !h.tunnel.HoldAgain() {
		leave()
		return nil
	}
	return leave
}

// search waits for a fleet while the caller hears the sound. If it finds none, it ends the
// call. Leave stops counting the call as held.
func (h *heldCall) search(ctx context.Context, leave func()) (relay.End, bool) {
	waiting, last := h.proxy.Sounds.Of(&h.call.policy.settings)
	playing, stopPlaying := context.WithCancel(ctx)
	defer stopPlaying()
	played := make(chan *hold.Player, 1)
	go func() {
		player := h.awaitStart(playing)
		if player != nil {
			player.Repeat(playing, waiting)
		}
		played <- player
	}()

	link, refused := h.awaitFleet(ctx)
	stopPlaying()
	if refused == nil {
		h.link = link
		h.call.change(func(r *history.Record) { r.Outcome = outcome.Connected })
		leave()
		return takeEnd(link), true
	}
	leave()
	if h.link == nil { // or it has been counted as connected
		h.call.change(func(r *history.Record) { r.Outcome = refused.outcome })
	}
	switch refused.outcome {
	case outcome.Abandoned:
	case outcome.HoldTimeout:
		if player := <-played; player != nil && last != nil {
			player.PlayOnce(ctx, last)
		}
		h.tunnel.CloseWith(wsframe.Normal, refused.reason)
	default: // the refusal's own reason can name our fleets
		h.tunnel.CloseWith(wsframe.InternalError, noFleetTookIt)
	}
	return relay.End{}, false
}

// awaitStart returns nil for a carrier that is held in silence.
func (h *heldCall) awaitStart(ctx context.Context) *hold.Player {
	select {
	case <-h.started:
		if h.stream.Playable() && !slices.Contains(h.call.policy.settings.HoldSilent, h.stream.Carrier.Name) {
			return &hold.Player{Stream: h.stream, Send: h.tunnel.Play}
		}
	case <-ctx.Done():
	}
	return nil
}

// awaitFleet runs one loop of tries after another, until one settles the call or its time is over.
func (h *heldCall) awaitFleet(ctx context.Context) (*attempt.Link, *refusal) {
	c, deadline := h.call, h.deadline
	for time.Now().Before(deadline) {
		loop := h.proxy.newLoop(c, h.request, time.Time{}, 0)
		loop.Need, loop.Deadline = balancer.Held, deadline
		loop.ResponseTimeout = cmp.Or(loop.ResponseTimeout, h.proxy.SetupTimeout)
		loop.Rescue = &attempt.Rescue{Tried: h.failedIt, Agreed: h.agreed, Held: true}
		try, err := loop.Run(ctx)
		link, refused := settle(loop, try, err)
		heldAgain := refused != nil && (mayHold(loop, err, refused) || !time.Now().Before(deadline))

		// Fleets that were only busy may be used for a rescue. And this wait is in held_ms.
		c.tried, loop.Waited = slices.Clone(h.failedIt), 0
		if !heldAgain || len(c.Attempts) < maxNotedTries {
			c.note(loop)
		}
		if !heldAgain {
			return link, refused
		}
		if last := loop.Last(); last != nil && last.Result == attempt.NotSent && !last.Unanswered() {
			time.Sleep(localErrorPause)
		}
	}
	return nil, &refusal{outcome: outcome.HoldTimeout, reason: "no bot became free in time"}
}
