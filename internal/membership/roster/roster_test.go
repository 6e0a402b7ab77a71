package roster

import (
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/metrics"
)

func listed(t require.TestingT, list string) []fleet.Spec {
	specs, _, err := fleet.ParseList(list, "CALLGATE_FLEETS")
	require.NoError(t, err)
	return specs
}

// open returns a roster that takes changes and probes nothing.
func open(t *testing.T, dir, list string) *Roster { return openWith(t, dir, list, 16, nil) }

type memories = map[balancer.ID]Memory

func openWith(t require.TestingT, dir, list string, maxConn int, inherited memories) *Roster {
	settings := &config.Settings{StateDir: dir, MaxConn: maxConn, CheckInterval: time.Second, CheckFall: 2, CheckRise: 2}
	r, err := New(Config{Settings: settings, Pool: &balancer.Pool{}, Metrics: metrics.New(), Log: slog.New(slog.DiscardHandler)}, listed(t, list), inherited)
	require.NoError(t, err)
	r.active.Store(true)
	return r
}

func summary(r *Roster) (lines []string) {
	for _, f := range r.Fleets() {
		lines = append(lines, f.Name+" "+f.Spec.Host()+" "+string(f.State))
	}
	return lines
}

func put(t *testing.T, r *Roster, name, url string, limit int, ttl time.Duration) {
	t.Helper()
	_, err := r.Put(Request{Name: name, URL: url, Cap: limit, TTL: ttl})
	require.NoError(t, err)
}

func TestDrainFollowsAnUnnamedFleetThatIsRenumbered(t *testing.T) {
	dir := t.TempDir()
	r := open(t, dir, "a.test,b.test,c.test")
	require.NoError(t, r.SetState("fleet2", balancer.Drain, "the test"))
	require.NoError(t, r.Reload(listed(t, "b.test,c.test")))
	want := []string{"fleet1 b.test drain", "fleet2 c.test ready"}
	assert.Equal(t, want, summary(r))
	assert.Equal(t, want, summary(open(t, dir, "b.test,c.test")))
}

func TestAddedFleetKeepsItsNameAsTheSettingsGrow(t *testing.T) {
	r := open(t, t.TempDir(), "a.test")
	put(t, r, "fleet2", "added.test", 0, 0)
	require.NoError(t, r.SetState("fleet2", balancer.Drain, "the test"))
	require.NoError(t, r.Reload(listed(t, "a.test,b.test")))
	assert.Equal(t, []string{"fleet1 a.test ready", "fleet3 b.test ready", "fleet2 added.test drain"}, summary(r))
	require.NoError(t, r.Reload(listed(t, "added.test,a.test")))
	assert.Equal(t, []string{"fleet2 added.test drain", "fleet1 a.test ready"}, summary(r))
}

func TestLoweringACapLeavesTheBoundEvenAfterARestart(t *testing.T) {
	dir := t.TempDir()
	r := open(t, dir, "a.test")
	put(t, r, "big", "big.test", 32, 0)
	put(t, r, "big", "big.test", 8, 0)
	require.NoError(t, r.SetCap("fleet1", 24, "the test"))
	require.NoError(t, r.SetCap("fleet1", 4, "the test"))
	members := open(t, dir, "a.test").view.Load().members
	assert.Equal(t, []int{4, 24, 8, 32}, []int{members[0].cap, members[0].rule.Cap, members[1].cap, members[1].rule.Cap})
}

func TestRenewalNeedsNoDiskAndUndoesNoDrain(t *testing.T) {
	dir := t.TempDir()
	r := open(t, dir, "")
	put(t, r, "host", "host.test", 16, time.Minute)
	require.NoError(t, r.SetState("host", balancer.Drain, "the test"))
	require.NoError(t, os.RemoveAll(dir))

	put(t, r, "host", "host.test", 16, time.Minute)
	assert.ErrorIs(t, r.SetState("host", balancer.Ready, "the test"), ErrUnsaved)
	r.keepHouse(time.Now().Add(59 * time.Second))
	assert.Equal(t, []string{"host host.test drain"}, summary(r))
	r.keepHouse(time.Now().Add(61 * time.Second))
	assert.Empty(t, summary(r))
}

func TestMergeKeepsTheLaterOfEachFact(t *testing.T) {
	a, b := open(t, t.TempDir(), ""), open(t, t.TempDir(), "")
	put(t, a, "host", "host.test", 16, time.Minute)
	require.NoError(t, b.Merge(a.Entries()))
	require.NoError(t, b.SetState("host", balancer.Drain, "the test"))
	put(t, a, "host", "host.test", 16, time.Minute)
	b.keepHouse(time.Now().Add(time.Hour))

	require.NoError(t, a.Merge(b.Entries()))
	require.NoError(t, b.Merge(a.Entries()))
	assert.Equal(t, []string{"host host.test drain"}, summary(b), "the renewal outdates the expiry, and not the drain")
	assert.Equal(t, a.Entries(), b.Entries())
}

func TestYieldedRosterWritesNothing(t *testing.T) {
	dir := t.TempDir()
	r := open(t, dir, "a.test")
	r.Deactivate()
	assert.ErrorIs(t, r.SetState("fleet1", balancer.Drain, "the test"), ErrUpgrading)
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, files)
}
