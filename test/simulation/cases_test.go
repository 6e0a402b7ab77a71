package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/balancer"
)

// paces are the times between calls at which a small scene is played.
var paces = []time.Duration{second / 4, 7 * second / 10, 2 * second}

func fleetsOf(receptions ...reception) (plans []fleetPlan) {
	for _, r := range receptions {
		plans = append(plans, fleetPlan{workers: workers, meet: func(*call) reception { return r }})
	}
	return plans
}

// stream returns n calls that fill about ten workers. edit, if set, changes each.
func stream(n int, pace time.Duration, edit func(i int, c *call)) (calls []*call) {
	for i := range n {
		c := &call{at: time.Duration(i+1) * pace, length: 10 * pace, patience: 10 * second, tolerance: 4 * second, bot: "desk"}
		if edit != nil {
			edit(i, c)
		}
		calls = append(calls, c)
	}
	slices.SortStableFunc(calls, func(a, b *call) int { return cmp.Compare(a.at, b.at) })
	return calls
}

func lasting(length time.Duration) func(int, *call) {
	return func(_ int, c *call) { c.length = length }
}
func waitingFor(limit time.Duration) func(int, *call) {
	return func(_ int, c *call) { c.patience = limit }
}

// assertLosesAtMost plays the scene with the fleets in each rotation, for a known carrier and an unknown one.
func assertLosesAtMost(t *testing.T, limit int, s scene, with settings, about string) {
	t.Helper()
	for turn := range 2 * len(s.fleets) {
		s.fleets, s.audible = append(slices.Clone(s.fleets[1:]), s.fleets[0]), turn >= len(s.fleets)
		lost, _ := play(t, s, with.start)
		assert.LessOrEqual(t, lost, limit, "%s, turn %d, %+v", about, turn, with)
	}
}

func TestFleetThatAcceptsAndFailsIsFound(t *testing.T) {
	for name, broken := range map[string]reception{
		"silent":              mute,
		"closes late":         closes(1011, 5*second/2, balancer.SaidNothing),
		"an error and closes": closes(1011, 2*moment, balancer.SentMessage),
	} {
		s := scene{fleets: fleetsOf(broken, greets, greets), calls: stream(40, 7*second/10, lasting(15*second))}
		assertLosesAtMost(t, 11, s, settings{}, name)
	}
}

func TestHedgesDoNotFeedAQuickBrokenFleet(t *testing.T) {
	for _, pace := range paces {
		s := scene{fleets: fleetsOf(slowly(greets, 23*second/10), drops), calls: stream(30, pace, lasting(second))}
		assertLosesAtMost(t, 9, s, settings{}, pace.String())
		assertLosesAtMost(t, 9, s, settings{rescue: true}, pace.String())
	}
}

func TestHedgesTakeNoCallersWorkerWhenAllAreSlow(t *testing.T) {
	const accepting = 5 * second / 2
	for _, pace := range paces {
		for _, fleets := range []int{2, 3, 4} {
			s := scene{fleets: fleetsOf(slices.Repeat([]reception{slowly(greets, accepting)}, fleets)...)}
			for i := range s.fleets {
				s.fleets[i].workers = 12 / fleets
			}
			s.calls = stream(40, pace, lasting(max(10*pace-accepting, 3*moment)))
			assertLosesAtMost(t, 2, s, settings{}, fmt.Sprint(fleets, " fleets, ", pace))
		}
	}
}

func TestFleetsThatNeverAnswerAreFound(t *testing.T) {
	for _, pace := range paces {
		// The working fleet has eight calls from before the fault.
		late := func(c *call) reception {
			if c.at < second {
				return answers(502)
			}
			return hangs
		}
		s := scene{fleets: []fleetPlan{{workers: workers, meet: late}, {workers: workers, meet: late}, fleetsOf(greets)[0]}}
		s.calls = stream(33, pace, func(i int, c *call) {
			if c.at, c.length, c.patience = c.at+second, second, 5*second; i < 8 {
				c.at, c.length = time.Duration(i)*moment*5, time.Hour
			}
		})
		assertLosesAtMost(t, 5, s, settings{}, "two of three, "+pace.String())

		s = scene{fleets: fleetsOf(hangs, greets), calls: stream(30, pace, waitingFor(3*second/2))}
		assertLosesAtMost(t, 8, s, settings{}, "an impatient carrier, "+pace.String())
	}
}

func TestAnIdForEachCallHidesNoFault(t *testing.T) {
	bad := answers(502)
	for _, pace := range paces {
		s := scene{fleets: fleetsOf(bad, bad, bad, bad, greets, greets)}
		s.calls = stream(30, pace, func(i int, c *call) { c.bot = fmt.Sprint("session-", i) })
		assertLosesAtMost(t, 6, s, settings{}, pace.String())
	}
}

func TestJunkCallsHideNoFault(t *testing.T) {
	for _, kind := range []junk{deletedBot, randomIDs, badToken, badStart} {
		for _, pace := range paces {
			well := deployment{junk: kind}.meetWell
			broken := func(c *call) reception { return dropsIf(func(c *call) bool { return !c.junk })(c, well(c)) }
			s := scene{fleets: []fleetPlan{{workers: workers, meet: broken}, {workers: workers, meet: well}, {workers: workers, meet: well}}}
			s.calls = stream(90, pace/3, func(i int, c *call) {
				c.junk, c.length = i%3 != 0, 10*pace
				if c.junk && kind == deletedBot {
					c.bot = "deleted"
				} else if c.junk && kind == randomIDs {
					c.bot = fmt.Sprint("id", i)
				}
			})
			assertLosesAtMost(t, 9, s, settings{}, fmt.Sprint(kind, ", ", pace))
		}
	}
}

func TestBotThatIsBrokenOnOneFleetIsFound(t *testing.T) {
	broken := func(c *call) reception { return dropsIf(func(c *call) bool { return c.bot == "bot0" })(c, greets) }
	for _, pace := range paces {
		s := scene{fleets: []fleetPlan{{workers: workers, meet: broken}, fleetsOf(greets)[0]}}
		s.calls = stream(140, pace, func(i int, c *call) { c.bot = fmt.Sprint("bot", i%5) })
		assertLosesAtMost(t, 7, s, settings{}, pace.String())
	}
}

// afterMark returns a scene whose first fleet is failing when the given calls begin, and the
// callers who were lost in finding that out.
func afterMark(t *testing.T, s scene) (scene, int) {
	later := s.calls
	s.calls = stream(3*len(s.fleets), second/10, lasting(3*moment))
	lost, g := play(t, s, settings{}.start)
	assert.False(t, g.pool.Snapshot()[0].Failing.IsZero())
	s.calls = append(s.calls, later...)
	return s, lost
}

func TestQuietHoursAreNotAllTrials(t *testing.T) {
	s, before := afterMark(t, scene{fleets: fleetsOf(drops, greets, greets), calls: stream(3, time.Minute, lasting(second))})
	assertLosesAtMost(t, before+1, s, settings{}, "")
}

func TestCallWaitsForAWorkingFleetThatIsMerelyFull(t *testing.T) {
	for _, pause := range []time.Duration{3 * second, 5 * second, time.Minute} {
		s := scene{fleets: fleetsOf(drops, greets)}
		s.fleets[0].workers, s.fleets[1].workers = 2, 2
		s.calls = stream(12, 0, func(i int, c *call) { c.at, c.length = time.Duration(1+i/4)*pause+time.Duration(i), second })
		s, before := afterMark(t, s)
		assertLosesAtMost(t, before+3, s, settings{}, pause.String())
	}
}
