package simulation

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestHoldTurnsFewerCallersAway(t *testing.T) {
	const length, percent = 3 * time.Minute, 90
	s := scene{fleets: fleetsOf(greets, greets)}
	r, at := rand.New(rand.NewPCG(*firstSeed, 3)), time.Duration(0)
	for range 100 * *deployments {
		at += exponential(r, length*100/(percent*2*workers))
		s.calls = append(s.calls, &call{at: at, length: second + exponential(r, length-second), patience: 10 * second, bot: "desk"})
	}

	lostBefore := len(s.calls)
	for _, hold := range []time.Duration{0, 30 * second, 60 * second} {
		lost, g := play(t, s, settings{hold: hold}.start)
		share := func(calls int) float64 { return 100 * float64(calls) / float64(len(s.calls)) }
		t.Logf("hold %v: %.1f%% of %d turned away, %d with a 429", hold, share(lost), len(s.calls), g.refusedAsFull)
		if slices.Sort(g.held); hold > 0 {
			t.Logf("%.1f%% held and served: median wait %.0f s, 95%% within %.0f s",
				share(len(g.held)), g.held[len(g.held)/2].Seconds(), g.held[len(g.held)*95/100].Seconds())
			assert.LessOrEqual(t, slices.Max(g.held), queueTimeout+hold)
		}
		assert.Less(t, lost, lostBefore)
		lostBefore = lost
	}
}
