// Package peers_test puts real WebSocket programs at both ends of the built binary.
package peers_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

func TestMain(m *testing.M) { harness.Main(m) }

// language is an interpreter with the libraries that Debian packages for it.
type language struct {
	name, interpreter, extension string
	importAll                    []string
}

func languages() []language {
	return []language{
		{"python", "/usr/bin/python3", ".py", []string{"-c", "import uvicorn, websockets"}},
		{"node", "node", ".js", []string{"-e", `require("ws")`}},
	}
}

func environ() []string { return []string{"NODE_PATH=/usr/share/nodejs", "PYTHONUNBUFFERED=1"} }

func (l language) require(t *testing.T) {
	command := exec.Command(testenv.Program(t, l.interpreter), l.importAll...)
	command.Env = append(os.Environ(), environ()...)
	if err := command.Run(); err != nil {
		testenv.Missing(t, fmt.Sprintf("%s cannot run %q", l.interpreter, l.importAll[1]))
	}
}

func (l language) start(t *testing.T, script string, args ...string) *harness.Program {
	path, err := filepath.Abs(filepath.Join("testdata", script+l.extension))
	require.NoError(t, err)
	return harness.StartProgram(t, environ(), l.interpreter, append([]string{path}, args...)...)
}

// stage is an ingress in front of one bot.
type stage struct {
	*harness.Process
	t   *testing.T
	bot *harness.Program
}

// carrier is a program that has placed calls, whose names say how each is to end.
type carrier struct {
	*harness.Program
	language language
}

// callsPerEnding gives the races between audio and an ending several chances.
const callsPerEnding = 3

func (c carrier) calls(ending string) (names []string) {
	for i := range callsPerEnding {
		names = append(names, fmt.Sprintf("%s-%s-%d", c.language.name, ending, i))
	}
	return names
}

// place returns once the bot has spoken on every call.
func (s stage) place(l language, endings ...string) carrier {
	c := carrier{language: l}
	var calls []string
	for _, ending := range endings {
		calls = append(calls, c.calls(ending)...)
	}
	c.Program = l.start(s.t, "carrier", append([]string{s.CAFile, "wss://" + s.HTTPS + "/ws/"}, calls...)...)
	for _, call := range calls {
		c.AwaitLog(call + " connected")
	}
	return c
}

// expect requires the log's account of some calls, and that the witnesses saw the same code.
func (s stage) expect(calls []string, endedBy string, code int, witnesses ...*harness.Program) {
	for _, call := range calls {
		var line harness.Line
		harness.Wait(s.t, call+" is logged", func() bool {
			lines := s.Logged("call ended")
			i := slices.IndexFunc(lines, func(line harness.Line) bool { return line["bot"] == call })
			if i >= 0 {
				line = lines[i]
			}
			return i >= 0
		})
		assert.Equal(s.t, []string{endedBy, strconv.Itoa(code)}, []string{line["ended_by"], line["close_code"]}, call)
		for _, witness := range witnesses {
			witness.AwaitLog(fmt.Sprintf("%s %d\n", call, code))
		}
	}
}

func (s stage) hangUp(calls []string) {
	var listed []struct{ ID, Bot string }
	require.NoError(s.t, json.Unmarshal([]byte(s.API(http.MethodGet, "/api/v1/calls", "").Body), &listed))
	for _, call := range listed {
		if slices.Contains(calls, call.Bot) {
			require.Less(s.t, s.API(http.MethodDelete, "/api/v1/calls/"+call.ID, "").Status, 300)
		}
	}
}

func TestWhoEndedTheCallAndHow(t *testing.T) {
	t.Parallel()
	for _, l := range languages() {
		l.require(t)
	}
	for _, botLanguage := range languages() {
		t.Run(botLanguage.name+" bot", func(t *testing.T) {
			t.Parallel()
			port := harness.SparePort(t)
			s := stage{t: t, bot: botLanguage.start(t, "bot", strconv.Itoa(port))}
			s.bot.AwaitLog("running on")
			s.Process = harness.NewLab(t).Serve(harness.Env{"FLEETS": "http://" + harness.Loopback(port), "MAXCONN": "64"})

			var survivors []carrier
			for _, l := range languages() {
				c := s.place(l, "carrier-goodbye", "carrier-drop", "bot-goodbye", "bot-drop", "hang-up", "carrier-crash")
				s.expect(c.calls("carrier-goodbye"), "carrier", 1000, s.bot, c.Program)
				s.expect(c.calls("carrier-drop"), "carrier", 1006, s.bot)
				s.expect(c.calls("bot-goodbye"), "fleet", 4001, c.Program)
				s.expect(c.calls("bot-drop"), "fleet", 1006, c.Program)
				s.hangUp(c.calls("hang-up"))
				s.expect(c.calls("hang-up"), "ingress", 1001, s.bot, c.Program)
				c.Kill()
				s.expect(c.calls("carrier-crash"), "carrier", 1006, s.bot)
				survivors = append(survivors, s.place(l, "bot-crash"))
			}
			s.bot.Kill()
			for _, c := range survivors {
				s.expect(c.calls("bot-crash"), "fleet", 1006, c.Program)
			}
			s.AwaitCalls(0)
		})
	}
}
