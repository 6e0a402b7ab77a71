// Package demo tests `callgate demo`. Its calls arrive by the clock and cannot wait for
// a core, so it is not among the suites that run ten tests at once.
package demo

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// demo is a running `callgate demo`, with a home and a temporary directory of its own.
type demo struct {
	t         *testing.T
	command   *exec.Cmd
	home, out string
}

func startDemo(t *testing.T, env harness.Env, args ...string) *demo {
	t.Helper()
	d := &demo{t: t, home: harness.ShortDir(t), out: filepath.Join(t.TempDir(), "out")}
	out, err := os.Create(d.out)
	require.NoError(t, err)
	defer out.Close()
	binary := harness.Binary(t)
	ctx, cancel := context.WithTimeout(t.Context(), 4*harness.Patience)
	t.Cleanup(cancel)

	d.command = exec.CommandContext(ctx, binary, append([]string{"demo"}, args...)...)
	d.command.Env = append(env.Environ(), "HOME="+d.home, "TMPDIR="+d.home)
	d.command.Dir, d.command.Stdout, d.command.Stderr = d.home, out, out
	require.NoError(t, d.command.Start())
	t.Cleanup(func() {
		_ = d.command.Wait()
		if t.Failed() { // exit has usually waited already
			t.Log(d.output())
		}
	})
	return d
}

func (d *demo) output() string {
	out, err := os.ReadFile(d.out)
	require.NoError(d.t, err)
	return string(out)
}

// await returns the first match of pattern, once there is one.
func (d *demo) await(pattern string) (match string) {
	d.t.Helper()
	expression := regexp.MustCompile(pattern)
	harness.Wait(d.t, "the demo prints "+pattern, func() bool {
		match = expression.FindString(d.output())
		return match != ""
	})
	return match
}

// exit returns the exit code, and requires that no file is left.
func (d *demo) exit() int {
	d.t.Helper()
	_ = d.command.Wait() // the code says how it went
	left, err := os.ReadDir(d.home)
	require.NoError(d.t, err)
	assert.Empty(d.t, left)
	assert.NotContains(d.t, d.output(), "DATA RACE")
	return d.command.ProcessState.ExitCode()
}

func fetch(lab *harness.Lab, method, url string) harness.Response {
	lab.T.Helper()
	request, err := http.NewRequest(method, url, nil)
	require.NoError(lab.T, err)
	response, err := lab.Do(request)
	require.NoError(lab.T, err)
	return response
}

func TestDemoTellsItsStoryWhateverTheSettingsAndStaysForCommands(t *testing.T) {
	t.Parallel()
	d := startDemo(t, harness.Env{"MAXCONN": "nonsense", "ADMIN_TOKEN": "s3cret", "FLEETS_FILE": "missing"}, "--stay")
	lab := harness.NewLab(t)
	d.await("3/7")
	d.await("5/7")
	d.await("7/7")
	d.await("PASS: ")
	assert.Regexp(t, `(?s)fleet1 has [1-9]\d*, fleet2 has [1-9]\d*, fleet3 has [1-9]`+
		`.*fleet2  #*\++ .* ejected: full`+
		`.*It was sent 0 new calls.*fleet1  \.{16} +0 calls  drain`+
		`.*its calls give it away.*fleet1 .* failing calls: .*a trial call shows that it works`+
		`.*its calls give it away: "the bot made no sound".*fleet2 .* failing calls: .*a trial call shows that it works`+
		`.* \d+ new calls? had tried it.* ejected: connection refused`+
		`.*\d+ callers now hear ringing.*\d+ held callers reach a bot`+
		`.*[1-9]\d*  carried whole.*[1-9]\d*  held, and then served.* 0  lost otherwise`+
		`.*callgate why \w+.*fleet2 accepted, but the bot made no sound.*fleet[13] took over the call`, d.output())
	assert.NotRegexp(t, `[^\n -~]`, d.output(), "a pipe gets plain text")
	assert.Equal(t, http.StatusOK, fetch(lab, http.MethodGet, d.await(`http://\S+/stats`)).Status)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-ec", d.await(`(?s)export .* loadtest [^\n]*\n`))
	shell.Env = harness.Env{}.Environ()
	out, err := shell.CombinedOutput()
	require.NoError(t, err, string(out))
	assert.Contains(t, string(out), "12  101 Switching Protocols")

	require.NoError(t, d.command.Process.Signal(os.Interrupt))
	assert.Zero(t, d.exit())
}

func TestDemoFailsWhenACallIsCut(t *testing.T) {
	t.Parallel()
	d := startDemo(t, nil)
	hangUpACall(harness.NewLab(t), strings.TrimSuffix(d.await(`http://\S+/stats`), "/stats"))
	assert.Equal(t, 1, d.exit())
	assert.Regexp(t, `1  cut while fleet\d was alive`, d.output())
	assert.Contains(t, d.output(), "FAIL: 1 call should not have been lost")
}

// hangUpACall cuts the newest call, as an operator can.
func hangUpACall(lab *harness.Lab, admin string) {
	harness.Wait(lab.T, "a call is hung up", func() bool {
		var calls []struct{ ID string }
		require.NoError(lab.T, json.Unmarshal([]byte(fetch(lab, http.MethodGet, admin+"/api/v1/calls").Body), &calls))
		return len(calls) > 0 && fetch(lab, http.MethodDelete, admin+"/api/v1/calls/"+calls[len(calls)-1].ID).Status < 300
	})
}

func TestInterruptedDemoGivesNoVerdictAndLeavesNoFiles(t *testing.T) {
	t.Parallel()
	d := startDemo(t, nil)
	d.await("1/7")
	require.NoError(t, d.command.Process.Signal(os.Interrupt))
	assert.Equal(t, 1, d.exit())
	assert.Contains(t, d.output(), "the demo did not finish")
	assert.NotContains(t, d.output(), "PASS")
}
