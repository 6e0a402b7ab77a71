//go:build linux

package faults

import (
	"cmp"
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

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

var soakLength = flag.Duration("soak", 10*time.Second, "how long TestSoak runs")

const (
	soakFleets = 4
	soakCap    = 6 // of 16 workers, so that a fleet would take one call too many
	soakStep   = 250 * time.Millisecond

	// crowdedCallers are more than the fleets can hold.
	crowdedCallers = soakFleets*soakCap + 4
	// roomyCallers fit on one fleet. At any time one is broken, one is recovering, and one may be unlisted.
	roomyCallers = soakCap - 1
)

// soak is continuous calls through an ingress whose fleets, files and processes keep changing.
type soak struct {
	*harness.Process
	// roomy says that a working fleet always has a free worker, so that no caller may be lost.
	roomy  bool
	holds  bool
	fleets []*fleetsim.Server
	serial atomic.Int64
	faults map[string]int
	repair func() // undoes the fleet fault in force

	mu       sync.Mutex
	live     map[string]*soakCall // by request target
	broken   [soakFleets]string   // the fault in force
	outcomes map[string]int
	frames   int64
}

// soakCall is what a live call has run into.
type soakCall struct {
	reached [soakFleets]bool
	met     map[string]bool // the faults that those fleets have had since
}

// callFaults are the faults that leave a fleet's probes passing.
func callFaults() map[string]fleetsim.Fault {
	after := max(rand.N(100*time.Millisecond)-50*time.Millisecond, 0) // at once, half of the time
	return map[string]fleetsim.Fault{
		"502":   {Status: http.StatusBadGateway},
		"drop":  {Drop: true, After: after},
		"close": {CloseCode: websocket.CloseInternalServerErr, After: after},
		"hang":  {Hang: true},
	}
}

// TestSoak places one call after another on four fleets capped at 6, with rescue on, and
// checks every byte. Each second one fleet breaks while the last one recovers, and meanwhile
// the certificate is replaced and the fleets file is shuffled. Upgrades come only in the
// first quarter, so that one process lives through the rest and shows any leak.
//
// In the roomy run a working fleet always has a free worker, so no caller may be lost, except
// to a full fleet's 429 or to a fleet that died after its bot had spoken. In the crowded run no
// call may be cut unless its own fleet failed it. The held run is crowded too, and no call gets
// a 503. None may change a frame or exceed a cap.
func TestSoak(t *testing.T) {
	if !harness.Racing() { // under which the floods would starve it until calls time out
		t.Parallel()
	}
	t.Run("crowded", func(t *testing.T) { runSoak(t, crowdedCallers, false) })
	t.Run("held", func(t *testing.T) { runSoak(t, crowdedCallers, true) })
	t.Run("roomy", func(t *testing.T) { runSoak(t, roomyCallers, false) })
}

func runSoak(t *testing.T, callerCount int, holds bool) {
	t.Parallel()
	s := startSoak(t, callerCount <= roomyCallers, holds)
	atRest := s.measure()
	ctx, cancel := context.WithTimeout(context.Background(), *soakLength+5*time.Minute)
	var callers sync.WaitGroup
	stop := func() { cancel(); callers.Wait() }
	defer stop()
	for range callerCount {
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
	t.Logf("fleets found failing: %d", len(s.Logged("fleet is failing calls")))
	require.False(t, t.Failed())
	assert.Positive(t, s.outcomes["whole"])
	assert.Equal(t, holds, slices.ContainsFunc(s.Logged("call ended"), func(line harness.Line) bool { return line["held_ms"] != "0" }), "calls were held")
	s.requireAllReturned(atRest)
	requireFlat(t, samples, callerCount)
}

func startSoak(t *testing.T, roomy, holds bool) *soak {
	lab := harness.NewLab(t)
	s := &soak{roomy: roomy, holds: holds, faults: map[string]int{}, repair: func() {}, live: map[string]*soakCall{}, outcomes: map[string]int{}}
	var urls []string
	for i := range soakFleets {
		fleet := lab.Fleet(fleetsim.Options{Observe: func(r *http.Request, _ []byte) { s.observe(i, r.RequestURI) }})
		s.fleets, urls = append(s.fleets, fleet), append(urls, fleet.URL())
	}
	env := harness.Env{
		"FLEETS_FILE": lab.Write("fleets", strings.Join(urls, "\n")), "MAXCONN": fmt.Sprint(soakCap), "RESCUE": "true",
		"CHECK_INTERVAL": "100ms", "CHECK_TIMEOUT": "250ms",
	}
	if roomy {
		// A busy machine must not eject the one fleet that works. A hedge gets past a frozen one.
		env["HEDGE_AFTER"], env["CHECK_TIMEOUT"], env["CONNECT_TIMEOUT"] = "500ms", "20s", "20s"
	} else { // a full fleet that thaws would count a call that the ingress had given up on
		env["RESPONSE_TIMEOUT"], env["HEDGE_AFTER"] = "30s", "0"
	}
	if holds {
		env["HOLD"], env["QUEUE_TIMEOUT"] = "20s", "50ms"
	}
	s.Process = lab.Serve(env)
	s.AwaitReports()
	harness.Wait(t, "the history's files are open", func() bool { return s.API(http.MethodGet, "/api/v1/history", "").Status == http.StatusOK })
	return s
}

func (s *soak) observe(fleet int, target string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.live[target]; c != nil {
		c.reached[fleet], c.met[s.broken[fleet]] = true, true
	}
}

func (s *soak) setBroken(fleet int, fault string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.broken[fleet] = fault
	for _, c := range s.live {
		if c.reached[fleet] {
			c.met[fault] = true
		}
	}
}

// call places one call, which checks every byte, and judges its end.
func (s *soak) call() {
	n := s.serial.Add(1)
	target, c := fmt.Sprintf("/ws/bot%d?call=%d", n%3, n), &soakCall{met: map[string]bool{}}
	s.mu.Lock()
	s.live[target] = c
	s.mu.Unlock()

	length := 100*time.Millisecond + rand.N(time.Second)
	if rand.N(100) == 0 { // a few outlast many faults
		length = rand.N(*soakLength / 10)
	}
	var result loadgen.Result
	call, err := loadgen.Dial(context.Background(), loadgen.CallOptions{
		URL: "wss://" + s.HTTPS + target, TLS: s.TLS(), Interval: 20 * time.Millisecond, Length: max(length, 100*time.Millisecond),
		SetupTimeout: harness.Patience, Grace: harness.Patience,
	})
	if err == nil {
		result = call.Wait()
	} else {
		time.Sleep(100 * time.Millisecond)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.live, target)
	s.frames += result.Echoed
	assert.Zero(s.T, result.Corrupt, "corrupt frames in %s", target)
	if excuse := s.excuse(c, harness.Status(err), result); excuse != "" {
		s.outcomes[excuse]++
	} else if assert.NoError(s.T, cmp.Or(err, result.Err()), "%s, which met %v", target, c.met) {
		s.outcomes["whole"]++
	}
}

// excuse says why a call could not have been saved. It is empty if the call must be whole.
func (s *soak) excuse(c *soakCall, status int, result loadgen.Result) string {
	cut := result.Cut != nil
	switch {
	case cut && result.Echoed > 0 && c.met["die"]:
		return "died with its fleet"
	case status == http.StatusTooManyRequests && c.met["fill"]: // which is passed on
		return "429"
	case s.roomy:
		return ""
	case status == http.StatusServiceUnavailable && !s.holds, status == http.StatusBadGateway && (c.met["die"] || c.met["502"]):
		return fmt.Sprint(status)
	case cut && result.Echoed == 0 && (c.met["die"] || c.met["drop"] || c.met["close"]):
		return "found no rescue"
	case cut && result.Echoed == 0 && c.met["502"] && s.holds:
		return "refused on hold"
	}
	return ""
}

// disturb gives some fleet a fault each second, in place of the last one, and
// changes the ingress's files in between.
func (s *soak) disturb(step int) {
	switch round := step / 4; step % 4 {
	case 0:
		s.repair()
		faults := []string{"die", "close", "freeze", "502", "fill", "drop"}
		if s.roomy { // only a hedge gets past it
			faults = append(faults, "hang")
		}
		s.breakFleet(faults[round%len(faults)], rand.N(soakFleets))
	case 1:
		renewed, err := s.CA.Issue("localhost")
		require.NoError(s.T, err)
		require.NoError(s.T, renewed.WriteCombined(s.CertFile))
		s.faults["new certificate"]++
	case 2:
		var urls []string
		for _, i := range rand.Perm(soakFleets)[rand.N(2):] { // renumbers them, and may leave one out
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
	s.setBroken(i, fault)
	var undo func()
	switch fleet := s.fleets[i]; fault {
	case "die":
		fleet.Die()
		// Another socket may hold the port for a moment.
		undo = func() { harness.Wait(s.T, "the fleet is back", func() bool { return fleet.Revive() == nil }) }
	case "freeze":
		fleet.Freeze()
		undo = fleet.Thaw
	case "fill":
		fleet.Occupy(16)
		undo = func() { fleet.Free(16) }
	default:
		fleet.SetFault(callFaults()[fault])
		undo = fleet.Mend
	}
	s.repair = func() { undo(); s.setBroken(i, "") }
}

func (s *soak) requireAllReturned(atRest usage) {
	s.AwaitCalls(0)
	assert.Zero(s.T, s.Metric("callgate_queue_length"))
	assert.Zero(s.T, s.Metric("callgate_held_calls"))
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
