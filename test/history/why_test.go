package history_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// verdict returns the paragraph of `callgate why` that follows the timeline.
func verdict(p *harness.Process, carrierID string) string {
	p.T.Helper()
	recordOf(p, carrierID)
	return strings.Split(run(p, "why", carrierID), "\n\n")[1]
}

func TestWhyNamesTheSideAtFault(t *testing.T) {
	t.Parallel()
	const long = 3 * time.Second
	// flood writes until nothing more is taken, and then keeps the reader waiting.
	flood := func(t *testing.T, from, to *websocket.Conn) {
		var sent atomic.Int64
		stop, stopped := make(chan struct{}), make(chan struct{})
		go func() {
			defer close(stopped)
			for chunk := make([]byte, 256<<10); ; sent.Add(1) {
				select {
				case <-stop:
					assert.NoError(t, from.WriteMessage(websocket.TextMessage, nil))
					return
				default:
					if !assert.NoError(t, from.WriteMessage(websocket.BinaryMessage, chunk)) {
						return
					}
				}
			}
		}()
		for before := int64(-1); before != sent.Load(); time.Sleep(long / 2) {
			before = sent.Load()
		}
		close(stop)
		for kind := 0; kind != websocket.TextMessage; {
			var err error
			kind, _, err = to.ReadMessage()
			require.NoError(t, err)
		}
		<-stopped
	}
	for name, test := range map[string]struct {
		act        func(*testing.T, *harness.Conversation)
		says, omit string
	}{
		"slow bot": {
			func(_ *testing.T, c *harness.Conversation) { c.Talk(long); c.BotSpeaks() },
			`The bot took \d+\.\d s to speak`, "crash|stalled"},
		"crashed bot": {
			func(_ *testing.T, c *harness.Conversation) { c.BotSpeaks(); _ = c.Bot.NetConn().Close() },
			"^The bot's connection ended with no close frame.*crashes", "hung up|clean"},
		"carrier hangs up": {
			func(_ *testing.T, c *harness.Conversation) { c.BotSpeaks() },
			`The carrier hung up \(1000\)`, "crash|stalled|never"},
		"silent carrier": {
			func(_ *testing.T, c *harness.Conversation) { c.BotSpeaks(); time.Sleep(long) },
			"The carrier went silent", "crash|stalled|clean"},
		"bot stops reading": {
			func(t *testing.T, c *harness.Conversation) { c.BotSpeaks(); flood(t, c.Carrier, c.Bot) },
			"The bot stopped reading", "carrier stopped|clean"},
		"carrier stops reading": {
			func(t *testing.T, c *harness.Conversation) { flood(t, c.Bot, c.Carrier) },
			"The carrier stopped reading", "bot stopped|clean"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, bots := serve(t, harness.Env{})
			call := bots.Connect(p, "/ws/bot", "CA1")
			if test.act(t, call); name == "crashed bot" {
				call.Finish()
			} else {
				call.Goodbye(call.Carrier, 1000, "")
			}
			said := verdict(p, "CA1")
			assert.Regexp(t, test.says, said)
			assert.NotRegexp(t, test.omit, said)
		})
	}
}

func TestWhyExplainsARetryARescueAndARefusal(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	broken, bots := lab.Fleet(fleetsim.Options{}), lab.Bots()
	p := lab.Serve(patient(harness.Env{"FLEETS": broken.URL() + "," + bots.URL, "RESCUE": "true"}))
	p.AwaitReports()
	// A call that stays up on the bots makes the broken fleet the first choice.
	run(p, "drain", "fleet1")
	bots.Connect(p, "/ws/bot", "held").BotSpeaks()
	run(p, "ready", "fleet1")

	for id, test := range map[string]struct {
		fault fleetsim.Fault
		says  string
	}{
		"retry":  {fleetsim.Fault{Status: http.StatusBadGateway}, "^fleet1 answered 502. fleet2 took the call on a retry"},
		"rescue": {fleetsim.Fault{CloseCode: 1011}, "^fleet1 closed with 1011 before the bot spoke, so Callgate rescued the call and moved it to fleet2"},
	} {
		broken.SetFault(test.fault)
		run(p, "ready", "fleet1")
		call := bots.Connect(p, "/ws/bot", id)
		call.BotSpeaks()
		call.Goodbye(call.Carrier, 1000, "")
		assert.Regexp(t, test.says, verdict(p, id))
		attempts := recordOf(p, id)["attempts"].([]any)
		require.Len(t, attempts, 2)
		assert.Equal(t, id == "rescue", attempts[1].(map[string]any)["rescue"] == true)
		assert.Equal(t, "fleet2", recordOf(p, id)["fleet"])
	}

	broken.SetFault(fleetsim.Fault{Status: http.StatusForbidden})
	run(p, "drain", "fleet2")
	_, err := p.Dial(p.URL())
	require.Equal(t, http.StatusForbidden, harness.Status(err))
	refused := awaitRecords(p, "outcome=fleet_refused", 1)[0]
	assert.Contains(t, run(p, "why", refused["id"].(string)), "refused with 403, because no fleet that was tried took it. fleet1 answered 403.")
}
