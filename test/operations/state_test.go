package operations_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// wishes is what the operator has asked for, by fleet.
type wishes map[string]wish

type wish struct {
	state string
	cap   int
}

func wishesAt(p *harness.Process) wishes {
	all := wishes{}
	for _, view := range p.Views() {
		all[view.Name] = wish{view.State, view.Cap}
	}
	return all
}

// changeAtRandom asks for one change, and returns what holds if that is made.
func changeAtRandom(p *harness.Process, random *rand.Rand, before wishes, urls map[string]string) (wishes, harness.Response, error) {
	after, name := maps.Clone(before), fmt.Sprint("f", random.IntN(4))
	method, path, body := "PUT", "/api/v1/fleets/"+name, ""
	url := urls[name]
	w, exists := before[name]
	switch kind := random.IntN(5); {
	case !exists:
		after[name], body = wish{"ready", 16}, registration(url)
	case kind == 0:
		method = "DELETE"
		delete(after, name)
	case kind == 1:
		w.cap = 1 + random.IntN(99)
		after[name], body = w, fmt.Sprintf(`{"url": %q, "maxconn": %d}`, url, w.cap)
	default:
		w.state = []string{"ready", "drain", "maint"}[kind-2]
		after[name], method, path = w, "POST", path+"/"+w.state
	}
	response, err := p.TryAPI(method, path, body)
	return after, response, err
}

func TestKillLosesNoAcknowledgedChange(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(4)
	urls := map[string]string{}
	for i, fleet := range fleets {
		urls[fmt.Sprint("f", i)] = fleet.URL()
	}
	env := harness.Env{"STATE_DIR": harness.ShortDir(t)}
	p, acknowledged := lab.Serve(env), wishes{}
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		var inFlight wishes
		for n := 0; ; n++ {
			after, response, err := changeAtRandom(p, random, acknowledged, urls)
			if err != nil {
				require.Positive(t, n, err)
				inFlight = after
				break
			}
			require.Less(t, response.Status, 300, response.Body)
			acknowledged = after
			if n == 0 {
				time.AfterFunc(time.Duration(random.Int64N(int64(50*time.Millisecond))), p.Kill)
			}
		}
		<-p.Exited
		p = lab.Serve(env)
		found := wishesAt(p)
		require.Contains(t, []wishes{acknowledged, inFlight}, found, "seed %d", seed)
		acknowledged = found
	}
}

func TestUnreadableStateStopsTheStartAndIsUntouched(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	whole := read(t, "testdata/state-v1.json")
	for content, says := range map[string]string{
		"":                   "cannot be read",
		whole[:len(whole)/2]: "cannot be read",
		"{}":                 "lacks a version",
		strings.Replace(whole, "drain", "pause", 1): `"pause" is not a state`,
		`{"version": 2, "entries": []}`:             "version 2",
	} {
		env := lab.Defaults()
		env["STATE_DIR"] = lab.Dir
		path := lab.Write("state.json", content)
		for _, command := range []string{"serve", "check"} {
			complaint := fails(t, harness.Run(t, env, command))
			assert.Contains(t, complaint, path)
			assert.Contains(t, complaint, says)
		}
		assert.Equal(t, content, read(t, path))
	}
}

func TestVersion1StateOpensWhole(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(3)
	old := strings.NewReplacer("127.0.0.1:19001", fleets[1].Addr(), "127.0.0.1:19002", fleets[2].Addr()).Replace(read(t, "testdata/state-v1.json"))
	path := lab.Write("state.json", old)
	p := lab.Serve(harness.Env{"STATE_DIR": lab.Dir, "FLEETS": "listed=" + fleets[0].URL()})
	assert.Equal(t, []string{"listed", "added", "registered"}, names(p))
	assert.Equal(t, wishes{"listed": {"maint", 5}, "added": {"drain", 24}, "registered": {"ready", 16}}, wishesAt(p))

	// What the API does not show must be in the next file too.
	succeeds(t, p.Run("drain", "registered"))
	type file struct{ Entries map[string]map[string]any }
	saved := decode[file](t, read(t, path)).Entries
	require.Contains(t, saved, "state/registered")
	for key, entry := range decode[file](t, old).Entries {
		if key != "fleet/removed" { // erased long enough ago to be forgotten
			assert.Subset(t, saved[key], entry, key)
		}
	}
}

func TestChangeThatCannotBeSavedIsRefused(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, nil)
	// Unlike permissions, a directory in the file's place stops root too.
	obstacle := filepath.Join(p.Env["STATE_DIR"], "state.json")
	require.NoError(t, os.Mkdir(obstacle, 0o700))

	url := p.Fleet(fleetsim.Options{}).URL()
	assert.Equal(t, 507, p.API("PUT", "/api/v1/fleets/east", registration(url)).Status)
	assert.Contains(t, fails(t, p.Run("drain", "fleet1")), "cannot be saved")
	assert.Contains(t, fails(t, p.Run("add-fleet", url)), "cannot be saved")
	assert.Equal(t, wishes{"fleet1": {"ready", 16}}, wishesAt(p))
	harness.HangUpWhole(t, p.Call())

	require.NoError(t, os.Remove(obstacle))
	succeeds(t, p.Run("drain", "fleet1"))
}
