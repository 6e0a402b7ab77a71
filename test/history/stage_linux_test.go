package history_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/history"
	"callgate/internal/carrier"
	"callgate/test/harness"
)

// scene is a situation that `why` is asked about. Scenes share one process, in which each
// has a pool of its own.
type scene struct {
	fleets int    // one, unless it is set
	keys   string // of its pool. If they name NEXT, that is a second pool with one fleet
	// env gives it a process of its own, with these settings.
	env harness.Env
	// link puts that process in a network namespace, and its fleet at the far end of a link.
	link bool
	// play brings the situation about, and returns what `why` prints.
	play func(*stage) string
}

// stage is what a scene plays on. Its fleets do only what the scene tells them, and
// it does not matter which of them a try reaches.
type stage struct {
	*harness.Process
	name    string
	servers []*httptest.Server
	tries   chan *try
	link    *link
	calls   int
}

// try is a request that a fleet has yet to answer.
type try struct {
	http.ResponseWriter
	request *http.Request
	done    chan struct{}
}

// newStage starts a scene's fleets, and returns its lines of the fleets file.
func newStage(t *testing.T, name string, sc scene, far *link) (*stage, string) {
	s := &stage{name: name, tries: make(chan *try, 8), link: far}
	next := name + "-next"
	lines := fmt.Sprintf("pool %s route=/ws/%[1]s %s\n", name, strings.ReplaceAll(sc.keys, "NEXT", next))
	for range cmp.Or(sc.fleets, 1) {
		lines += s.addFleet(t)
	}
	if strings.Contains(sc.keys, "NEXT") {
		lines += "pool " + next + "\n" + s.addFleet(t)
	}
	return s, lines
}

func (s *stage) addFleet(t *testing.T) (line string) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !websocket.IsWebSocketUpgrade(r) {
			_, _ = io.WriteString(w, `{"status":"ok","fleet_calls":0,"fleet_max":16,"fleet_available":16}`)
			return
		}
		asked := &try{w, r, make(chan struct{})}
		s.tries <- asked
		select {
		case <-asked.done:
		case <-t.Context().Done():
		}
	}))
	address := server.Listener.Addr().String()
	if s.link != nil {
		require.NoError(t, server.Listener.Close())
		server.Listener, address = s.link.listen(t)
	}
	server.Start()
	t.Cleanup(server.Close)
	s.servers = append(s.servers, server)
	return "ws://" + address + "\n"
}

// open starts the process for some scenes.
func open(t *testing.T, fleets string, env harness.Env) *harness.Process {
	lab := harness.NewLab(t)
	all := plain(patient(harness.Env{
		"FLEETS_FILE": lab.Write("fleets.txt", fleets), "QUEUE_TIMEOUT": "1s", "CHECK_INTERVAL": "1s", "CHECK_FALL": "1000",
		"CALL_ID_FIELDS": "header:X-Id",
	}))
	maps.Copy(all, env)
	return lab.Serve(all)
}

// use has the stage fail t, and not the test that started p.
func (s *stage) use(t *testing.T, p *harness.Process) {
	process, lab := *p, *p.Lab
	lab.T, process.Lab, s.Process = t, &lab, &process
}

// id is the carrier's for the latest call.
func (s *stage) id() string { return fmt.Sprint(s.name, "-", s.calls) }

// ring sends a call's request, and does not wait for the answer.
func (s *stage) ring(path string) net.Conn {
	s.calls++
	conn, err := net.Dial("tcp", s.HTTPS)
	require.NoError(s.T, err)
	s.T.Cleanup(func() { _ = conn.Close() })
	s.limitBuffer(conn)
	_, err = io.WriteString(conn, upgradeHead(cmp.Or(path, "/ws/"+s.name), "X-Id: "+s.id()))
	require.NoError(s.T, err)
	return conn
}

// next returns the next try that reaches a fleet.
func (s *stage) next() *try {
	s.T.Helper()
	harness.Wait(s.T, "a try reaches a fleet", func() bool { return len(s.tries) > 0 })
	return <-s.tries
}

// refuse answers so many tries, each with its status.
func (s *stage) refuse(statuses ...int) {
	for _, status := range statuses {
		asked := s.next()
		asked.WriteHeader(status)
		close(asked.done)
	}
}

// accept returns the bot's end of a try.
func (s *stage) accept(asked *try) *websocket.Conn {
	defer close(asked.done)
	bot, err := new(websocket.Upgrader).Upgrade(asked.ResponseWriter, asked.request, nil)
	require.NoError(s.T, err)
	s.limitBuffer(bot.NetConn())
	return bot
}

// limitBuffer keeps the system from growing a buffer that a scene is to fill.
func (s *stage) limitBuffer(conn net.Conn) {
	require.NoError(s.T, conn.(*net.TCPConn).SetReadBuffer(64<<10))
}

// join finishes a call that has rung, on the given try.
func (s *stage) join(caller net.Conn, asked *try) *harness.Conversation {
	bot := s.accept(asked)
	require.NoError(s.T, caller.SetDeadline(time.Now().Add(harness.Patience)))
	// Byte by byte, so that no frame is read with it.
	for head := ""; !strings.HasSuffix(head, "\r\n\r\n"); {
		next := make([]byte, 1)
		_, err := caller.Read(next)
		require.NoError(s.T, err)
		head += string(next)
	}
	return harness.Converse(s.T, caller, bot)
}

// connect places a call that the first fleet takes. Nothing has been said yet.
func (s *stage) connect() *harness.Conversation { return s.join(s.ring(""), s.next()) }

// asTwilio places a call that begins as Twilio's do.
func (s *stage) asTwilio() *harness.Conversation {
	call := s.connect()
	call.Say(carrier.Twilio.Opening(s.id())...)
	return call
}

// finish has the bot speak, and the carrier hang up.
func (s *stage) finish(call *harness.Conversation) string {
	call.Talk(time.Millisecond)
	call.BotSpeaks()
	return s.hangUp(call)
}

func (s *stage) hangUp(call *harness.Conversation) string {
	call.Goodbye(call.Carrier, websocket.CloseNormalClosure, "")
	return s.why()
}

// why waits for the latest call's record, and asks about it.
func (s *stage) why() string {
	s.T.Helper()
	if s.link == nil {
		recordOf(s.Process, s.id())
	} else { // which only this thread and its commands can reach
		s.AwaitLog(`"carrier_call_id":"` + s.id())
	}
	return s.whyNow()
}

// whyNow does not wait for the call's end.
func (s *stage) whyNow() string {
	s.T.Helper()
	if s.link != nil {
		return run(s.Process, "why", s.id())
	}
	// Dozens of commands at once would starve the scenes that are still playing.
	response := s.API(http.MethodGet, "/api/v1/why?id="+s.id(), "")
	var explanation history.Explanation
	require.NoError(s.T, json.Unmarshal([]byte(response.Body), &explanation))
	require.NotEmpty(s.T, explanation.Verdict, response.Body)
	return strings.Join(explanation.Lines(), "\n")
}

// drop has the bot fail the call, and has the call's rescue begin.
func (s *stage) drop(call *harness.Conversation) {
	message := websocket.FormatCloseMessage(websocket.CloseInternalServerErr, "")
	require.NoError(s.T, call.Bot.WriteMessage(websocket.CloseMessage, message))
}

// rescue has the next fleet take the call over.
func (s *stage) rescue(call *harness.Conversation) {
	call.Bot = s.accept(s.next())
	s.T.Cleanup(func() { _ = call.Bot.Close() })
	require.NoError(s.T, call.Bot.NetConn().SetDeadline(time.Now().Add(harness.Patience)))
}

// block has one end send far more than the other's buffer holds, and that end read it late.
func (s *stage) block(from, to *websocket.Conn) {
	const messages = 300
	sent := make(chan error)
	go func() {
		var err error
		for i := 0; i < messages && err == nil; i++ {
			err = from.WriteMessage(websocket.BinaryMessage, make([]byte, 3200))
		}
		sent <- err
	}()
	time.Sleep(long)
	for range messages {
		_, _, err := to.ReadMessage()
		require.NoError(s.T, err)
	}
	require.NoError(s.T, <-sent)
}
