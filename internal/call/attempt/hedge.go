package attempt

import (
	"context"
	"math"
	"time"

	"callgate/balancer"
	"callgate/internal/wire/listener"
)

// hedging is a loop's search for a second try beside a slow one. The oldest open try
// stays open throughout, and has at most one hedge beside it.
type hedging struct {
	due <-chan time.Time // fires when the newest open try is overdue

	// While a place is sought, found gives it exactly once, or nil.
	found   chan place
	callOff context.CancelFunc

	begun bool // the one hedge that is not a retry has been used
}

func (l *Loop) planHedge() {
	if l.HedgeAfter > 0 {
		newest := l.open[len(l.open)-1]
		l.hedging.due = time.After(l.HedgeAfter - time.Since(newest.Began))
	}
}

// seekHedge waits in the queue on a goroutine of its own, as an open try may be answered meanwhile.
func (l *Loop) seekHedge(ctx context.Context) {
	for _, try := range l.open {
		try.slot().Overdue()
	}
	if l.hedging.begun && l.retries >= l.Retries {
		return
	}
	want, found := l.want(balancer.Hedge, math.MaxInt64), make(chan place, 1)
	ctx, l.hedging.callOff = context.WithCancel(ctx)
	l.hedging.found = found
	go func() {
		place, _ := l.Source(ctx, want) // without one, the open tries go on alone
		found <- place
	}()
}

func (l *Loop) callOffHedge() {
	h := &l.hedging
	if h.found != nil {
		h.callOff()
		if unused := <-h.found; unused != nil {
			unused.giveBack()
		}
	}
	h.due, h.found = nil, nil
}

// beginHedge starts a try in the place that was found, instead of any earlier hedge.
func (l *Loop) beginHedge(ctx context.Context, found place) {
	l.hedging.callOff()
	l.hedging.found = nil
	if found == nil {
		return
	}
	if listener.HungUp(ctx) || l.timeLeft() <= 0 {
		found.giveBack()
		return
	}
	for _, replaced := range l.open[1:] {
		replaced.stop(errDeadline)
	}
	if l.hedging.begun {
		l.retries++
	}
	l.hedging.begun = true
	l.start(ctx, found, nil)
}

// outrunBy ends the tries that are open beside winner, and gives back what the hedges
// that led to it took from the budget.
func (l *Loop) outrunBy(winner *Try) {
	for _, open := range l.open {
		open.stop(context.Canceled)
	}
	for len(l.open) > 0 {
		loser := <-l.ended
		if loser.Result == Accepted || loser.Result == Abandoned {
			loser.discard(Outrun)
			loser.late = winner.Result == Accepted && loser.number < winner.number
		}
		loser.panicked = nil // the winner's link must reach its owner
		l.finish(loser)
	}
	for _, try := range l.Tries[:winner.number+1] {
		if winner.Hedge && try.Hedge {
			try.slot().HedgeWon()
		}
	}
}

// slot returns the place of an [Upgrade].
func (t *Try) slot() *balancer.Slot { return t.place.(slot).Slot }
