package roster

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/balancer"
	"callgate/test/testenv"
)

func TestMain(m *testing.M) {
	testenv.SeedProperties()
	m.Run()
}

// Each fleet of the model has this cap, and this many workers.
const modelCap = 2

func modelURLs() []string { return []string{"https://w.test", "https://x.test", "https://y.test"} }

// ingress is a line of processes, the last of which is the newest.
type ingress struct {
	*Roster
	dir, list string
	ledger    balancer.Ledger
}

// model is two ingresses on one ledger, and what their callers have been told, by URL.
type model struct {
	ingresses [2]*ingress
	pools     []*balancer.Pool
	calls     []*balancer.Slot
	reserved  map[string]int
	drained   map[string]bool
}

func (m *model) anyIngress(t *rapid.T) *ingress {
	return m.ingresses[rapid.IntRange(0, 1).Draw(t, "ingress")]
}

// anyList draws some of the addresses in any order. A written name is for one address
// only, since a name that moves takes its drain along.
func anyList(t *rapid.T) string {
	urls := rapid.Permutation(modelURLs()).Draw(t, "order")[:rapid.IntRange(1, 3).Draw(t, "fleets")]
	for i, url := range urls {
		if prefix := rapid.SampledFrom([]string{"", "", "east-", "west-"}).Draw(t, "name"); prefix != "" {
			urls[i] = prefix + strings.TrimPrefix(url, "https://") + "=" + url
		}
	}
	return strings.Join(urls, ",")
}

func (m *model) start(t *rapid.T, in *ingress, inherited memories) {
	in.Roster = openWith(t, in.dir, in.list, modelCap, inherited)
	m.pools = append(m.pools, in.config.Pool)
}

func (m *model) call(t *rapid.T) {
	slot, err := m.anyIngress(t).config.Pool.Claim(t.Context(), nil, time.Second)
	if err == nil {
		require.False(t, m.drained[slot.Target().URL], "a drained address got a call")
		slot.Connected()
		m.calls = append(m.calls, slot)
	}
}

func (m *model) hangUp(t *rapid.T) {
	if len(m.calls) == 0 {
		return
	}
	i := rapid.IntRange(0, len(m.calls)-1).Draw(t, "call")
	m.calls[i].Release()
	m.calls = slices.Delete(m.calls, i, i+1)
}

func (m *model) callsOn(url string) (n int) {
	for _, slot := range m.calls {
		if slot.Target().URL == url {
			n++
		}
	}
	return n
}

func (m *model) pick(t *rapid.T) {
	in := m.anyIngress(t)
	for _, member := range in.view.Load().members {
		member.fleet.BeginProbe()
		member.fleet.EndProbe(balancer.Finding{
			Health: balancer.Health{Up: true, Counts: true}, Passed: true,
			Reported: true, Available: modelCap - m.callsOn(member.spec.URL()),
		})
	}
	if r, err := in.config.Pool.Reserve(t.Context(), nil, time.Hour); err == nil {
		url := r.Target().URL
		m.reserved[url]++
		require.False(t, m.drained[url], "a drained address was picked")
		require.LessOrEqual(t, m.reserved[url], modelCap, "a worker was picked twice")
	}
}

func (m *model) reload(t *rapid.T) {
	in := m.anyIngress(t)
	in.list = anyList(t)
	require.NoError(t, in.Reload(listed(t, in.list)))
}

func (m *model) register(t *rapid.T) {
	name, url := rapid.SampledFrom([]string{"fleet1", "fleet2", "host"}).Draw(t, "name"), rapid.SampledFrom(modelURLs()).Draw(t, "url")
	if _, err := m.anyIngress(t).Put(Request{Name: name, URL: url, TTL: 24 * time.Hour}); err != nil {
		require.ErrorIs(t, err, ErrConflict, "only a listed fleet's name is refused")
	}
}

func (m *model) withdraw(t *rapid.T) {
	in := m.anyIngress(t)
	if len(in.addedNames()) == 0 {
		return
	}
	if err := in.Remove(rapid.SampledFrom(in.addedNames()).Draw(t, "name"), "the test"); err != nil {
		require.ErrorIs(t, err, ErrConflict, "only a listed fleet's name is refused")
	}
}

func (m *model) drain(t *rapid.T) {
	in := m.anyIngress(t)
	fleets := in.Fleets()
	f, drain := fleets[rapid.IntRange(0, len(fleets)-1).Draw(t, "fleet")], rapid.Bool().Draw(t, "drain")
	require.NoError(t, in.SetState(f.Name, map[bool]balancer.State{true: balancer.Drain, false: balancer.Ready}[drain], "the test"))
	m.drained[f.URL] = drain
}

func (m *model) upgrade(t *rapid.T) {
	in := m.anyIngress(t)
	old := in.Roster
	old.config.Pool.Share(nil)
	old.Deactivate()
	in.list = anyList(t)
	m.start(t, in, old.Memories())
	old.config.Pool.Share(in.config.Pool.Guest())
	synctest.Wait()
	in.config.Pool.Share(in.ledger)
}

// check first lets the news of the last step reach every process.
func (m *model) check(t *rapid.T) {
	a, b := m.ingresses[0], m.ingresses[1]
	require.NoError(t, a.Merge(b.Entries()))
	require.NoError(t, b.Merge(a.Entries()))
	time.Sleep(300 * time.Millisecond)
	for _, url := range modelURLs() {
		require.LessOrEqual(t, m.callsOn(url), modelCap, "%s exceeds its cap", url)
	}
	for _, in := range m.ingresses {
		for _, f := range in.Fleets() {
			require.Equal(t, m.callsOn(f.URL), f.Calls, "calls on %s, %s", f.Name, f.URL)
			require.Equal(t, m.drained[f.URL], f.State == balancer.Drain, "the drain of %s, %s", f.Name, f.URL)
		}
		require.Zero(t, in.config.Pool.Waiting(), "a claim has not ended")
	}
}

func TestEverythingStaysWithItsAddress(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			shared := openWith(t, root, strings.Join(modelURLs(), ","), modelCap, nil).config.Pool
			m := &model{reserved: map[string]int{}, drained: map[string]bool{}}
			for i := range m.ingresses {
				dir, err := os.MkdirTemp(root, fmt.Sprint(i))
				require.NoError(t, err)
				in := &ingress{dir: dir, list: anyList(t), ledger: shared.Guest()}
				m.start(t, in, nil)
				in.config.Pool.Share(in.ledger)
				m.ingresses[i] = in
			}
			defer func() {
				for _, pool := range m.pools {
					pool.Share(nil)
				}
			}()
			steps := map[string]func(*rapid.T){
				"call": m.call, "another call": m.call, "hang up": m.hangUp, "pick": m.pick, "reload": m.reload,
				"register": m.register, "withdraw": m.withdraw, "drain": m.drain, "upgrade": m.upgrade,
			}
			for range 25 {
				steps[rapid.SampledFrom(slices.Sorted(maps.Keys(steps))).Draw(t, "step")](t)
				m.check(t)
			}
		})
	})
}
