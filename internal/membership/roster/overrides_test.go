package roster

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
	"callgate/internal/membership/statefile"
)

func drainAndCap(t *testing.T, r *Roster, name string) {
	t.Helper()
	require.NoError(t, r.SetState(name, balancer.Drain, "the test"))
	require.NoError(t, r.SetCap(name, 3, "the test"))
}

// byHost returns each fleet's state and cap.
func byHost(r *Roster) map[string]string {
	all := map[string]string{}
	for _, f := range r.Fleets() {
		all[f.Spec.Host()] = fmt.Sprint(f.State, " ", f.Cap)
	}
	return all
}

func exchange(t *testing.T, a, b *Roster) {
	t.Helper()
	for range 2 {
		require.NoError(t, a.Merge(b.Entries()))
		require.NoError(t, b.Merge(a.Entries()))
	}
}

const kept, fresh = "drain 3", "ready 16"

func TestDrainAndCapAcrossEditsOfTheList(t *testing.T) {
	for name, c := range map[string]struct {
		lists []string // the first fleet of the first is drained and capped
		want  map[string]string
	}{
		"named":                     {[]string{"x", "a=x"}, map[string]string{"x": kept}},
		"renamed":                   {[]string{"a=x", "b=x"}, map[string]string{"x": kept}},
		"unnamed":                   {[]string{"a=x", "y,x"}, map[string]string{"x": kept, "y": fresh}},
		"names swapped":             {[]string{"a=x,b=y", "a=y,b=x"}, map[string]string{"x": kept, "y": fresh}},
		"number taken":              {[]string{"fleet1=x", "y"}, map[string]string{"y": fresh}},
		"new address":               {[]string{"a=x", "a=y"}, map[string]string{"y": kept}},
		"new address, renamed":      {[]string{"a=x", "a=y", "b=y"}, map[string]string{"y": kept}},
		"named, new address":        {[]string{"x", "a=x", "a=y"}, map[string]string{"y": kept}},
		"new address, old stays":    {[]string{"a=x", "a=y,b=x"}, map[string]string{"x": kept, "y": fresh}},
		"old goes only later":       {[]string{"a=x", "a=y,b=x", "a=y"}, map[string]string{"y": fresh}},
		"the address was a fleet":   {[]string{"a=x,b=y", "a=y"}, map[string]string{"y": fresh}},
		"it was a fleet of no name": {[]string{"a=x,y", "a=y"}, map[string]string{"y": fresh}},
	} {
		for _, how := range []string{"reload", "restart"} {
			t.Run(name+"/"+how, func(t *testing.T) {
				dir := t.TempDir()
				r := open(t, dir, c.lists[0])
				drainAndCap(t, r, r.Fleets()[0].Name)
				for _, list := range c.lists[1:] {
					if how == "reload" {
						require.NoError(t, r.Reload(listed(t, list)))
					} else {
						r = open(t, dir, list)
					}
					r.keepHouse(time.Now())
				}
				assert.Equal(t, c.want, byHost(r))

				last := c.lists[len(c.lists)-1]
				assert.Equal(t, c.want, byHost(open(t, dir, last)), "after a restart")
				newcomer := open(t, t.TempDir(), last)
				exchange(t, newcomer, r)
				assert.Equal(t, c.want, byHost(newcomer), "at an ingress that joins")
			})
		}
	}
}

func TestAddedAddressDoesNotInheritAName(t *testing.T) {
	r := open(t, t.TempDir(), "x,fleet2=y")
	drainAndCap(t, r, "fleet2")
	require.NoError(t, r.Reload(listed(t, "x")))
	put(t, r, "fleet2", "z", 0, 0)
	assert.Equal(t, fresh, byHost(r)["z"])

	drainAndCap(t, r, "fleet2")
	put(t, r, "fleet2", "w", 0, 0)
	assert.Equal(t, map[string]string{"x": fresh, "w": fresh}, byHost(r))
}

func TestWrittenNameSharesADrainBetweenAPrivateAndAPublicAddress(t *testing.T) {
	a, b := open(t, t.TempDir(), "east=private"), open(t, t.TempDir(), "east=public")
	drainAndCap(t, a, "east")
	exchange(t, a, b)
	assert.Equal(t, kept, byHost(b)["public"])
	require.NoError(t, b.SetState("east", balancer.Ready, "the test"))
	exchange(t, a, b)
	assert.Equal(t, "ready 3", byHost(a)["private"])
}

func TestDrainDoesNotComeBackForAnotherFleet(t *testing.T) {
	a, b := open(t, t.TempDir(), "a=x"), open(t, t.TempDir(), "a=y,b=x")
	drainAndCap(t, b, "a")
	exchange(t, a, b)
	assert.Equal(t, map[string]string{"x": fresh, "y": kept}, byHost(b))
}

func TestRegistrationElsewhereUndoesNoDrain(t *testing.T) {
	a, b := open(t, t.TempDir(), "east=private"), open(t, t.TempDir(), "")
	drainAndCap(t, a, "east")
	exchange(t, a, b)
	put(t, b, "east", "public", 0, time.Minute)
	exchange(t, a, b)
	assert.Equal(t, kept, byHost(a)["private"])
}

func TestBorrowedNameGoesWithTheAddedFleet(t *testing.T) {
	a, b := open(t, t.TempDir(), ""), open(t, t.TempDir(), "")
	put(t, a, "host", "x", 0, 0)
	drainAndCap(t, a, "host")
	exchange(t, a, b)
	require.NoError(t, b.Reload(listed(t, "x")))
	put(t, a, "host", "y", 0, 0)
	exchange(t, a, b)
	assert.Equal(t, []string{"fleet1 x drain", "host y ready"}, summary(b))
}

func TestEntriesOfTheFirstReleaseGoToTheAddressOnce(t *testing.T) {
	r := open(t, t.TempDir(), "a=x,b=y")
	require.NoError(t, r.Merge(statefile.Entries{
		"state/a": {Stamp: 5, State: balancer.Drain}, "cap/a": {Stamp: 5, Cap: 3},
		"state/host": {Stamp: 5, State: balancer.Drain}, "state/fleet9": {Stamp: 5, State: balancer.Drain},
	}))
	require.NoError(t, r.Reload(listed(t, "a=y,b=x")))
	put(t, r, "host", "returning", 0, time.Minute)
	put(t, r, "fleet9", "new", 0, 0)
	assert.Equal(t, map[string]string{"x": kept, "y": fresh, "returning": "drain 16", "new": fresh}, byHost(r))
}

func TestOperatorsCapOutlastsRenewalsAndRestartsOfAHost(t *testing.T) {
	r := open(t, t.TempDir(), "")
	put(t, r, "host", "x", 16, time.Minute)
	require.NoError(t, r.SetState("host", balancer.Drain, "the test"))
	put(t, r, "host", "x", 3, 0)
	require.NoError(t, r.Remove("host", "the test"))
	for range 2 {
		put(t, r, "host", "x", 16, time.Minute)
		assert.Equal(t, kept, byHost(r)["x"])
	}
}

func TestOneAddressUnderTwoNamesIsOneFleet(t *testing.T) {
	r := open(t, t.TempDir(), "east=x")
	put(t, r, "host7", "x", 32, time.Minute)
	drainAndCap(t, r, "host7")
	assert.Equal(t, []string{"east x drain"}, summary(r))
	require.NoError(t, r.Reload(nil))
	assert.Equal(t, []string{"host7 x drain"}, summary(r))
}

func TestFleetsAddedApartUnderOneNameAreBothKept(t *testing.T) {
	a, b := open(t, t.TempDir(), ""), open(t, t.TempDir(), "")
	put(t, a, "fleet1", "x", 0, 0)
	drainAndCap(t, a, "fleet1")
	put(t, b, "fleet1", "y", 0, 0)
	exchange(t, a, b)
	assert.Equal(t, map[string]string{"x": kept, "y": fresh}, byHost(a))
	assert.Equal(t, summary(a), summary(b))

	require.NoError(t, a.Remove("fleet1", "the test"))
	put(t, a, "fleet1", "z", 0, 0)
	exchange(t, b, a)
	assert.Equal(t, map[string]string{"x": kept, "z": fresh}, byHost(b), "a replacement is no clash")
}

func TestListedFleetMakesWayForANumberFromAnotherIngress(t *testing.T) {
	a, b := open(t, t.TempDir(), "x"), open(t, t.TempDir(), "x,y")
	put(t, a, "fleet2", "z", 0, 0)
	exchange(t, a, b)
	assert.Equal(t, []string{"fleet1 x ready", "fleet3 y ready", "fleet2 z ready"}, summary(b))
}
