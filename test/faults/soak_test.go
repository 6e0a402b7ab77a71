//go:build linux

package faults

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

var soakLength = flag.Duration("soak", 10*time.Second, "how long TestSoak runs")

const (
	soakFleets  = 4
	soakCap     = 6 // of 16 workers, so that a fleet would take one call too many
	soakCallers = soakFleets*soakCap + 4
	soakStep    = 250 * time.Millisecond
)

// soak is continuous calls through an ingress whose fleets, files and processes keep changing.
type soak struct {
	*harness.Process
	fleets []*fleetsim.Server
	serial atomic.Int64
	faults map[string]int
	repair func() // undoes the fleet fault in force

	mu       sync.Mutex
	doomed   map[string]bool // by live call: whether a fleet that it reached has died
	reached  [soakFleets]map[string]bool
	dead     [soakFleets]bool
	outcomes map[string]int
	frames   int64
}

func TestSoak(t *testing.T) {
	t.Parallel()
	s := startSoak(t)
	atRest := s.measure()
	ctx, cancel := context.WithTimeout(context.Background(), *soakLength+5*time.Minute)
	var callers sync.WaitGroup
	stop := func() { cancel(); callers.Wait() }
	defer stop()
	for range soakCallers {
		callers.Go(func() {
			for ctx.Err() == nil && !t.Failed() {
				s.call()
			}
		})
	}

	// A new process would hide a leak, so upgrades end after a quarter of the run.
	steps := max(int(*soakLength/soakStep), 20)
	var samples []usage
	tick := time.NewTicker(soakStep)
	defer tick.Stop()
	for step := 0; step < steps && !t.Failed(); step++ {
		<-tick.C
		s.disturb(step)
		if step >= steps/4 {
			samples = append(samples, s.measure())
		} else if step%3 == 0 {
			s.Upgrade()
			s.faults["upgrade"]++
		}
	}
	s.repair()
	stop()

	t.Logf("faults: %v", s.faults)
	t.Logf("calls: %v; %d frames checked", s.outcomes, s.frames)
	require.False(t, t.Failed())
	assert.Positive(t, s.outcomes["whole"])
	s.requireAllReturned(atRest)
	requireFlat(t, samples)
}

func startSoak(t *testing.T) *soak {
	lab := harness.NewLab(t)
	s := &soak{faults: map[string]int{}, repair: func() {}, doomed: map[string]bool{}, outcomes: map[string]int{}}
	var urls []string
	for i := range soakFleets {
		s.reached[i] = map[string]bool{}
		fleet := lab.Fleet(fleetsim.Options{Observe: func(r *http.Request, _ []byte) { s.observe(i, r.URL.Path) }})
		s.fleets, urls = append(s.fleets, fleet), append(urls, fleet.URL())
	}
	s.Process = lab.Serve(harness.Env{
		"FLEETS_FILE": lab.Write("fleets", strings.Join(urls, "\n")), "MAXCONN": fmt.Sprint(soakCap),
		"CHECK_INTERVAL": "100ms", "CHECK_TIMEOUT": "250ms",
		// A fleet that thaws would count a call that the ingress had given up on.
		"RESPONSE_TIMEOUT": "30s",
	})
	s.AwaitReports()
	return s
}

func (s *soak) observe(fleet int, path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, live := s.doomed[path]; live {
		s.reached[fleet][path] = true
		s.doomed[path] = s.dead[fleet]
	}
}

func (s *soak) setDead(fleet int, dead bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dead[fleet] = dead
	for path := range s.reached[fleet] {
		s.doomed[path] = s.doomed[path] || dead
	}
}

// call places one call, which checks every byte, and judges its end.
func (s *soak) call() {
	path := fmt.Sprint("/ws/", s.serial.Add(1))
	s.mu.Lock()
	s.doomed[path] = false
	s.mu.Unlock()

	length := 100*time.Millisecond + rand.N(time.Second)
	if rand.N(100) == 0 { // a few outlast many faults
		length = rand.N(*soakLength / 10)
	}
	var result loadgen.Result
	call, err := loadgen.Dial(context.Background(), loadgen.CallOptions{
		URL: "wss://" + s.HTTPS + path, TLS: s.TLS(), Interval: 20 * time.Millisecond, Length: max(length, 100*time.Millisecond),
		SetupTimeout: harness.Patience, Grace: harness.Patience,
	})
	if err == nil {
		result = call.Wait()
	} else {
		time.Sleep(100 * time.Millisecond)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.frames += result.Echoed
	assert.Zero(s.T, result.Corrupt, "corrupt frames in %s", path)
	switch status := harness.Status(err); {
	case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable,
		status == http.StatusBadGateway && s.doomed[path]:
		s.outcomes[fmt.Sprint(status)]++
	case result.Cut != nil && s.doomed[path]:
		s.outcomes["died with its fleet"]++
	case assert.NoError(s.T, err, path) && assert.NoError(s.T, result.Err(), path):
		s.outcomes["whole"]++
	}
	delete(s.doomed, path)
	for _, paths := range s.reached {
		delete(paths, path)
	}
}

// disturb gives some fleet a fault each second, in place of the last one, and
// changes the ingress's files in between.
func (s *soak) disturb(step int) {
	switch round := step / 4; step % 4 {
	case 0:
		s.repair()
		s.breakFleet([]string{"die", "freeze", "fill"}[round%3], rand.N(soakFleets))
	case 1:
		renewed, err := s.CA.Issue("localhost")
		require.NoError(s.T, err)
		require.NoError(s.T, renewed.WriteCombined(s.CertFile))
		s.faults["new certificate"]++
	case 2:
		var urls []string
		for _, i := range rand.Perm(soakFleets)[round%2:] { // renumbers them, and may leave one out
			urls = append(urls, s.fleets[i].URL())
		}
		s.reload(urls)
	}
}

func (s *soak) reload(urls []string) {
	s.Write("fleets", strings.Join(urls, "\n"))
	s.Signal(syscall.SIGHUP)
	s.faults["reload"]++
}

func (s *soak) breakFleet(fault string, i int) {
	s.faults[fault]++
	switch fleet := s.fleets[i]; fault {
	case "die":
		s.setDead(i, true)
		fleet.Die()
		s.repair = func() {
			// Another socket may hold the port for a moment.
			harness.Wait(s.T, "the fleet is back", func() bool { return fleet.Revive() == nil })
			s.setDead(i, false)
		}
	case "freeze":
		fleet.Freeze()
		s.repair = fleet.Thaw
	case "fill":
		fleet.Occupy(16)
		s.repair = func() { fleet.Free(16) }
	}
}

func (s *soak) requireAllReturned(atRest usage) {
	s.AwaitCalls(0)
	assert.Zero(s.T, s.Metric("callgate_queue_length"))
	for _, fleet := range s.fleets {
		harness.Wait(s.T, "the fleet is empty", func() bool { return fleet.Counters().Calls == 0 })
		assert.LessOrEqual(s.T, fleet.Counters().PeakCalls, soakCap)
	}
	pids := s.PIDs()
	harness.Wait(s.T, "the old processes have exited", func() bool { return !slices.ContainsFunc(pids[:len(pids)-1], harness.Alive) })

	var now usage
	defer func() { s.T.Logf("at rest: %v before, %v after", atRest, now) }()
	harness.Wait(s.T, "goroutines and descriptors are as at the start", func() bool {
		now = s.measure()
		return now[goroutines] <= atRest[goroutines]+2 && now[descriptors] <= atRest[descriptors]+2
	})
}
