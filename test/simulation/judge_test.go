package simulation

import (
	"cmp"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/test/harness"
)

var (
	deployments = flag.Int("deployments", sample(), "how many random deployments to play")
	firstSeed   = flag.Uint64("seed", 0, "that of the first")
)

// sample has each fault four times, or once under the race detector, which is slow.
func sample() int {
	if harness.Racing() {
		return len(faults)
	}
	return 4 * len(faults)
}

// harmless is how many more callers of 1,500 a remedy may lose by chance.
const harmless = 5

// outcome is the callers that one deployment lost.
type outcome struct {
	deployment
	exposed                                           int // called during the fault
	leastConn, roundRobin, callgate, unhedged, rescue int

	workingTime, wronglyFailing time.Duration // summed over the fleets that never break
}

func (o outcome) harm() int { return o.callgate - min(o.leastConn, o.roundRobin, o.unhedged) }

func playAllWays(t *testing.T, d deployment) outcome {
	s := d.scene()
	o := outcome{deployment: d, exposed: d.exposed(s)}
	o.leastConn, _ = play(t, s, leastConn)
	o.roundRobin, _ = play(t, s, roundRobin)
	var g *callgate
	o.callgate, g = play(t, s, settings{}.start)
	if o.unhedged = o.callgate; g.sawSlowTry {
		o.unhedged, _ = play(t, s, settings{noHedging: true}.start)
	}
	if o.rescue = o.callgate; g.sawDrop {
		o.rescue, _ = play(t, s, settings{rescue: true}.start)
	}
	length := s.calls[len(s.calls)-1].at
	for i, plan := range s.fleets {
		if !plan.broken {
			o.workingTime, o.wronglyFailing = o.workingTime+length, o.wronglyFailing+g.timeFailing(nameOf(i), length)
		}
	}
	return o
}

// playEach plays the deployments on two goroutines, each with a clock of its own.
func playEach[T any](count int, play func(deployment) T) []T {
	all := make([]T, count)
	var players sync.WaitGroup
	for player := range 2 {
		players.Go(func() {
			for i := player; i < count; i += 2 {
				all[i] = play(newDeployment(*firstSeed + uint64(i)))
			}
		})
	}
	players.Wait()
	return all
}

// total is the sum of some outcomes.
type total struct {
	exposed, leastConn, roundRobin, callgate, unhedged, rescue float64
	workingTime, wronglyFailing                                float64
}

func sum(all []outcome, include func(outcome) bool) (t total) {
	for _, o := range all {
		if include(o) {
			t = total{
				t.exposed + float64(o.exposed), t.leastConn + float64(o.leastConn), t.roundRobin + float64(o.roundRobin),
				t.callgate + float64(o.callgate), t.unhedged + float64(o.unhedged), t.rescue + float64(o.rescue),
				t.workingTime + o.workingTime.Seconds(), t.wronglyFailing + o.wronglyFailing.Seconds(),
			}
		}
	}
	return t
}

func (t total) row(name string) string {
	row := "| " + name
	for _, lost := range []float64{t.leastConn, t.roundRobin, t.callgate, t.unhedged, t.rescue} {
		row += fmt.Sprintf(" | %.1f", 100*lost/t.exposed)
	}
	return row + " |"
}

func TestJudgeLosesFewCallersAndDoesNoHarm(t *testing.T) {
	all := playEach(*deployments, func(d deployment) outcome { return playAllWays(t, d) })

	table := []string{"| Lost, in % of the callers during the fault | leastconn | round robin | Callgate | no hedging | with rescue |"}
	for _, f := range faults {
		table = append(table, sum(all, func(o outcome) bool { return o.fault.name == f.name }).row(f.name))
	}
	whole := sum(all, func(outcome) bool { return true })
	t.Log("\n" + strings.Join(append(table, whole.row("all")), "\n"))
	assert.LessOrEqual(t, whole.callgate/whole.exposed, 0.02)

	slices.SortStableFunc(all, func(a, b outcome) int { return cmp.Compare(b.harm(), a.harm()) })
	harmed := 0
	for ; harmed < len(all) && all[harmed].harm() > harmless; harmed++ {
		o := all[harmed]
		t.Logf("lost %d; leastconn %d, round robin %d, no hedging %d: %v", o.callgate, o.leastConn, o.roundRobin, o.unhedged, o.deployment)
	}
	t.Logf("%d of %d deployments lost over %d callers more than the best of the others", harmed, len(all), harmless)
	assert.LessOrEqual(t, harmed, (len(all)+99)/100)

	well := sum(all, func(o outcome) bool { return o.fault.name == noFault })
	t.Logf("with no fault: %v callers lost, and %v by leastconn, of %v", well.callgate, well.leastConn, 2*well.exposed)
	assert.LessOrEqual(t, well.callgate-well.leastConn, 0.001*2*well.exposed)

	clean := sum(all, func(o outcome) bool { return o.junk == noJunk })
	t.Logf("a working fleet counted as failing for %.2f%% of the time with no junk, and %.2f%% in all",
		100*clean.wronglyFailing/clean.workingTime, 100*whole.wronglyFailing/whole.workingTime)
	assert.Less(t, clean.wronglyFailing/clean.workingTime, 0.005)
}

func TestDeploymentsThatMisleadSimplerRules(t *testing.T) {
	for about, seed := range map[string]uint64{
		"the one working fleet is the only one that speaks": 1018,
		"junk must not unteach a bot's messages":            1062,
		"when all look failing, trials must not take all":   1479,
		"most fleets fail half their calls from the start":  228,
	} {
		o := playAllWays(t, newDeployment(seed))
		assert.Less(t, o.callgate, min(o.leastConn, o.roundRobin)/2, about)
	}
}
