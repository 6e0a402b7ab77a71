package demo

import (
	"io"
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/internal/sim/loadgen"
)

func TestOnlyTheDeathOfItsFleetExcusesALostCall(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		result    loadgen.Result
		fleetDied bool
		lost      int
	}{
		"whole":                   {loadgen.Result{Sent: 3, Echoed: 3}, false, 0},
		"cut by a death":          {loadgen.Result{Sent: 3, Echoed: 2, Cut: io.EOF}, true, 0},
		"cut":                     {loadgen.Result{Sent: 3, Echoed: 3, Cut: io.EOF}, false, 1},
		"a frame short":           {loadgen.Result{Sent: 3, Echoed: 2}, false, 1},
		"corrupt, before a death": {loadgen.Result{Sent: 3, Echoed: 2, Corrupt: 1, Cut: io.EOF}, true, 1},
	} {
		result := tally{lost: map[string]int{}}
		result.add(tc.result, "fleet1", tc.fleetDied)
		assert.Equal(t, tc.lost, result.lostCalls(), name)
	}
}
