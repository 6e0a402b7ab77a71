package simulation

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/balancer"
)

// withCanary puts the first fleets in a pool of their own, which one call in so many goes to first.
func withCanary(s scene, fleets, oneIn int) scene {
	usual, ofTheShare := &balancer.Way{Groups: []string{"", "next"}}, &balancer.Way{Groups: []string{"next", ""}}
	for i := range fleets {
		s.fleets[i].pool = "next"
	}
	for i, c := range s.calls {
		if c.way = usual; i%oneIn == 0 {
			c.way = ofTheShare
		}
	}
	return s
}

// withOverflow makes the last fleet the overflow of the others.
func withOverflow(s scene) scene {
	way := &balancer.Way{Groups: []string{"", "cloud"}}
	s.fleets[len(s.fleets)-1].pool = "cloud"
	for _, c := range s.calls {
		c.way = way
	}
	return s
}

func TestBadCanaryIsDroppedByItself(t *testing.T) {
	for name, broken := range map[string]reception{"closes": drops, "500": answers(500)} {
		s := withCanary(scene{fleets: fleetsOf(broken, greets), calls: stream(100, second/10, nil)}, 1, 2)
		lost, _ := play(t, s, settings{}.start)
		assert.LessOrEqual(t, lost, 7, name)
	}
	s := withCanary(scene{fleets: fleetsOf(drops, greets), calls: stream(100, second/10, nil)}, 1, 2)
	lost, _ := play(t, s, settings{rescue: true}.start)
	assert.Zero(t, lost)
}

func TestGoodCanaryKeepsItsShare(t *testing.T) {
	s := withCanary(scene{fleets: fleetsOf(greets, greets, greets), calls: stream(1000, second, nil)}, 1, 10)
	_, g := play(t, s, settings{}.start)
	assert.Equal(t, 100, g.served["fleet1"])
}

func TestFleetsAreJudgedAcrossThePoolsOfACall(t *testing.T) {
	all := playEach(*deployments, func(d deployment) outcome {
		s := d.scene()
		// Fleets that all fail half their calls look like bad calls, unless others get calls too.
		if d.seed%2 == 0 && d.fault.name != halfItsCalls {
			s = withOverflow(s)
		} else {
			s = withCanary(s, max(d.broken, 1), 2+int(d.seed%9))
		}
		o := outcome{deployment: d, exposed: d.exposed(s)}
		o.callgate, _ = play(t, s, settings{}.start)
		return o
	})
	whole := sum(all, func(outcome) bool { return true })
	t.Logf("%.2f%% of the callers during a fault were lost", 100*whole.callgate/whole.exposed)
	assert.LessOrEqual(t, whole.callgate/whole.exposed, 0.02)
}
