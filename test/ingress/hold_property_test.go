package ingress

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/carrier"
	"callgate/test/harness"
)

var (
	holdSeed  = flag.Uint64("hold.seed", 1, "the seed of TestHeldCallsInAChangingWorld")
	holdSteps = flag.Int("hold.steps", 70, "its number of steps")
)

// Each pool has one fleet, of its own name. The first two share the third as their overflow.
var worldCaps = map[string]int{"a": 2, "b": 1, "spare": 1}

// world is an ingress that holds calls, with all that its callers and bots have seen.
type world struct {
	*harness.Process
	random  *rand.Rand
	running sync.WaitGroup

	mu      sync.Mutex
	calls   []*worldCall // in order of arrival
	load    map[string]int
	drained map[string]bool
}

type worldCall struct {
	pool  string
	fault string // that its first try meets: "429", "drop" or none
	leave chan struct{}
	pid   int // that it reached

	droppedBy string // a fleet that it may not go to again

	faultMet, served, greeted, ended bool
}

func (c *worldCall) held() bool { return !c.greeted && !c.ended }

func (w *world) locked(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

func TestHeldCallsInAChangingWorld(t *testing.T) {
	lab := newLab(t)
	w := &world{random: rand.New(rand.NewPCG(*holdSeed, 0)), load: map[string]int{}, drained: map[string]bool{}}
	var file string
	for _, name := range []string{"a", "b", "spare"} {
		file += fmt.Sprintf("pool %s route=/ws/%[1]s maxconn=%d", name, worldCaps[name])
		if name != "spare" {
			file += " overflow=spare"
		}
		file += fmt.Sprintf("\n%s=%s\n", name, lab.Server(w.fleet(t, name)).URL)
	}
	w.Process = serve(lab, "", harness.Env{
		"FLEETS_FILE": lab.Write("fleets", file), "HOLD": never, "QUEUE_TIMEOUT": "0s", "RESCUE": "true", "RETRY_429": "true",
		"FIRST_SOUND_TIMEOUT": never, "CHECK_INTERVAL": "100ms",
	})
	w.AwaitReports()
	defer w.running.Wait()
	defer w.hangUpAll()

	mostHeld := 0
	for range *holdSteps {
		t.Log(w.step())
		mostHeld = max(mostHeld, w.settle())
		w.requireOrder()
	}
	assert.Greater(t, mostHeld, 2, "or the test shows little")

	w.hangUpAll()
	w.settle()
	w.AwaitCalls(0)
	assert.Zero(t, w.Metric("callgate_queue_length"))
	harness.Wait(t, "no call is listed", func() bool { return strings.TrimSpace(w.API(http.MethodGet, "/api/v1/calls", "").Body) == "[]" })
	pids := w.PIDs()
	harness.Wait(t, "the old processes have exited", func() bool { return !slices.ContainsFunc(pids[:len(pids)-1], harness.Alive) })
}

func (w *world) step() (what string) {
	switch n := w.random.IntN(20); {
	case n < 9:
		return w.arrive([]string{"a", "b"}[w.random.IntN(2)], []string{"429", "drop", "", "", "", ""}[w.random.IntN(6)])
	case n < 13:
		return w.hangUp(func(c *worldCall) bool { return c.greeted })
	case n < 15:
		return w.hangUp((*worldCall).held)
	case n < 17:
		name, verb := []string{"a", "b", "spare"}[w.random.IntN(3)], "drain"
		w.locked(func() { w.drained[name] = !w.drained[name] })
		if !w.drained[name] {
			verb = "ready"
		}
		require.Less(w.T, w.API(http.MethodPost, "/api/v1/fleets/"+name+"/"+verb, "").Status, 300)
		return verb + " " + name
	case n < 18:
		w.Signal(syscall.SIGHUP)
		return "reload"
	default:
		w.Upgrade()
		return "upgrade"
	}
}

// settle waits until the ingress counts what the callers see, and no held call could be served.
func (w *world) settle() (held int) {
	harness.Wait(w.T, "every call is served or rightly held", func() bool {
		counted := w.Metric("callgate_held_calls")
		w.mu.Lock()
		defer w.mu.Unlock()
		hasRoom := func(fleet string) bool { return !w.drained[fleet] && w.load[fleet] < worldCaps[fleet] }
		live := 0
		held = 0
		for _, c := range w.calls {
			mayTake := func(fleet string) bool { return hasRoom(fleet) && fleet != c.droppedBy }
			switch {
			case c.held() && (c.served || mayTake(c.pool) || mayTake("spare")):
				return false
			case c.held():
				held++
			case !c.ended:
				live++
			}
		}
		return counted == float64(held) && live == w.load["a"]+w.load["b"]+w.load["spare"]
	})
	return held
}

// requireOrder lets a call be overtaken only if a fleet has refused it, or between two old processes.
func (w *world) requireOrder() {
	newest := w.PID()
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, c := range w.calls {
		overtakes := func(later *worldCall) bool {
			return later.pool == c.pool && later.served && (later.pid == c.pid || later.pid == newest)
		}
		if c.held() && !c.faultMet {
			require.False(w.T, slices.ContainsFunc(w.calls[i+1:], overtakes), "call %d was overtaken", i)
		}
	}
}

// arrive places a call that talks in small fragments until it is told to leave.
func (w *world) arrive(pool, fault string) string {
	c, id := &worldCall{pool: pool, fault: fault, leave: make(chan struct{}, 1), pid: w.PID()}, strconv.Itoa(len(w.calls))
	w.locked(func() { w.calls = append(w.calls, c) })
	call := &phone{Conn: w.DialCarrier("/ws/"+pool+"?call="+id, 50), t: w.T, carrier: carrier.Twilio, id: id}
	require.NoError(w.T, call.NetConn().SetDeadline(time.Time{}))
	call.say(carrier.Twilio.Opening(id)...)
	w.running.Go(func() {
		for n := int64(0); call.WriteMessage(websocket.TextMessage, []byte(call.media(n))) == nil; n++ {
			select {
			case <-c.leave:
				_ = call.WriteMessage(websocket.TextMessage, []byte(carrier.Twilio.Stop(id, n)))
				return
			case <-time.After(50 * time.Millisecond):
			}
		}
	})
	w.running.Go(func() {
		defer w.locked(func() { c.ended = true })
		defer call.Close()
		for {
			_, text, err := call.ReadMessage()
			if err != nil {
				mayBeLost := fault == "drop" && websocket.IsCloseError(err, websocket.CloseInternalServerErr)
				assert.True(w.T, mayBeLost || websocket.IsCloseError(err, websocket.CloseNormalClosure), "call %s: %v", id, err)
				return
			}
			assert.True(w.T, json.Valid(text), "a torn message for call %s", id)
			w.locked(func() { c.greeted = c.greeted || string(text) == string(greeting("bot")) })
		}
	})
	return fmt.Sprintf("call %s arrives for %s %s", id, pool, fault)
}

func (w *world) hangUp(fits func(*worldCall) bool) string {
	var fitting []int
	w.locked(func() {
		for i, c := range w.calls {
			if !c.ended && fits(c) {
				fitting = append(fitting, i)
			}
		}
	})
	choice := w.random.Uint()
	if len(fitting) == 0 {
		return "nobody hangs up"
	}
	i := fitting[choice%uint(len(fitting))]
	w.calls[i].leave <- struct{}{}
	harness.Wait(w.T, "the call has ended", func() (ended bool) {
		w.locked(func() { ended = w.calls[i].ended })
		return ended
	})
	return fmt.Sprint("call ", i, " hangs up")
}

func (w *world) hangUpAll() {
	// The held ones go first, or a bot could get a call that is leaving.
	for range w.calls {
		w.hangUp((*worldCall).held)
	}
	for range w.calls {
		w.hangUp(func(*worldCall) bool { return true })
	}
}

func (w *world) fleet(t *testing.T, name string) http.HandlerFunc {
	return func(out http.ResponseWriter, r *http.Request) {
		i, err := strconv.Atoi(r.URL.Query().Get("call"))
		if err != nil {
			_, _ = out.Write([]byte(healthy))
			return
		}
		var fault string
		w.locked(func() {
			if c := w.calls[i]; !c.faultMet && c.fault != "" {
				fault, c.faultMet = c.fault, true
			}
		})
		if fault == "429" {
			out.WriteHeader(http.StatusTooManyRequests)
			return
		}
		w.locked(func() {
			w.load[name]++
			w.calls[i].served = true
			assert.LessOrEqual(t, w.load[name], worldCaps[name], name)
		})
		bot, err := new(websocket.Upgrader).Upgrade(out, r, nil)
		require.NoError(t, err)
		defer bot.Close()
		code := converseAsBot(t, bot, strconv.Itoa(i), fault)
		w.locked(func() {
			w.load[name]--
			if c := w.calls[i]; fault == "drop" {
				c.served, c.droppedBy = false, name
			}
		})
		_ = bot.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(code, ""))
		hearUntil(bot, "")
	}
}

// converseAsBot requires the opening once, and then only whole messages of audio. It returns the code to close with.
func converseAsBot(t *testing.T, bot *websocket.Conn, id, fault string) int {
	assert.Equal(t, carrier.Twilio.Opening(id), hearUntil(bot, "start"))
	if fault == "drop" {
		return websocket.CloseInternalServerErr
	}
	_ = bot.WriteMessage(websocket.TextMessage, greeting("bot"))
	messages := hearUntil(bot, "stop")
	for i, message := range messages {
		isAudio := json.Valid([]byte(message)) && strings.HasPrefix(message, `{"event":"media"`)
		assert.True(t, isAudio || i == len(messages)-1 && strings.HasPrefix(message, `{"event":"stop"`), message)
	}
	return websocket.CloseNormalClosure
}
