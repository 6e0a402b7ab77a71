package haproxy_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

const haproxyConfig = `
global
    stats socket %[1]s level admin
defaults
    mode http
    timeout connect 30s
    timeout client 30s
    timeout server 30s
frontend wss
    id 1
    bind %[1]s.frontend
    default_backend cxbcore_wss_fleet
backend cxbcore_wss_fleet
    id 2
    balance leastconn
    timeout check 30s
    option httpchk GET /health/fleet
    http-check expect rstring "\"fleet_available\":([1-9]|1[0-6])[,}]"
    default-server maxconn 16 check inter 200ms fall 2 rise 2
`

// twins are Callgate and a real HAProxy in front of the same three fleets: one up,
// one full and one dead.
type twins struct{ callgate, haproxy socket }

func startTwins(t *testing.T) twins {
	t.Helper()
	program := testenv.Program(t, "haproxy")
	ingress, callgate, fleets := serve(t, 3)
	fleets[1].Occupy(16)
	fleets[2].Die()

	both := twins{callgate, socket(filepath.Join(ingress.Dir, "haproxy.sock"))}
	config := fmt.Sprintf(haproxyConfig, both.haproxy)
	for i, fleet := range fleets {
		config += fmt.Sprintf("    server fleet%d %s\n", i+1, fleet.Addr())
	}
	background(t, program, "-db", "-f", ingress.Write("haproxy.cfg", config))
	harness.Wait(t, "HAProxy listens", both.haproxy.answers)
	both.await(t, "UP L7OK", "DOWN L7RSP", "DOWN L4CON")
	return both
}

// await waits until both give the fleets these statuses and results of probes.
func (w twins) await(t *testing.T, want ...string) {
	t.Helper()
	for _, s := range []socket{w.callgate, w.haproxy} {
		harness.Wait(t, fmt.Sprint(s, " shows ", want), func() bool {
			return slices.Equal(want, table(t, s.ask(t, "show stat -1 4 -1"), "status", "check_status"))
		})
	}
}

// agree sends both a line, in which B stands for the backend, and compares the replies.
func (w twins) agree(t *testing.T, line string) {
	t.Helper()
	line = strings.ReplaceAll(line, "B", backend)
	assert.Equal(t, w.haproxy.ask(t, line), w.callgate.ask(t, line), line)
}

// settleAlike waits until both give the same view of a reply. HAProxy marks a probe
// in flight, and may fail one on a busy machine, so one look would not do.
func (w twins) settleAlike(t *testing.T, line string, view func(reply string) []string) {
	t.Helper()
	var theirs, ours []string
	defer func() { assert.Equal(t, theirs, ours, line) }()
	harness.Wait(t, "both agree on "+line, func() bool {
		theirs, ours = view(w.haproxy.ask(t, line)), view(w.callgate.ask(t, line))
		return slices.Equal(theirs, ours)
	})
}

func TestRepliesAreHAProxys(t *testing.T) {
	t.Parallel()
	both := startTwins(t)
	for _, line := range []string{
		"get weight B/fleet1", "get weight #2/#3", "get weight B/#4", "get\tweight   B/fleet1 more\r",
		"get weight", "get weight B", "get weight B/", "enable server /fleet1",
		"get weight other/fleet1", "get weight B/fleet9", "get weight B/FLEET1", `get weight B/fleet1\;quit`,
		"set server B/fleet1 state drain", "set server B/fleet1 state maint", "set server B/fleet1 state ready",
		"set server B/fleet1 state", "set server B/fleet1 state asleep", "set server B/fleet9 state drain", "set server",
		"disable server B/fleet1", "enable server B/fleet1", "enable server B/fleet1", "disable server", "enable server x/y",
		"set maxconn server B/fleet1 8", "set maxconn server B/fleet1", "set maxconn server B/fleet9 8",
		"shutdown sessions server B/fleet1", "shutdown sessions server B/fleet9", "shutdown sessions server",
		"set timeout cli 60", "set timeout cli 1d", "set timeout cli", "set timeout cli 0", "set timeout cli soon", "set timeout x",
		"show backend", "show servers state other", "show stat other 4 -1",
		"get weight B/fleet1; get weight B/fleet9;enable server B/fleet1", "quit", "get weight B/fleet1;quit;get weight B/fleet1",
		"prompt\nget weight B/fleet1\nenable server B/fleet1\nget weight B/fleet9\nquit",
		"prompt;get weight B/fleet1;prompt;get weight B/fleet1",
	} {
		both.agree(t, line)
	}
	for _, s := range []socket{both.haproxy, both.callgate} {
		assert.Regexp(t, `^Unknown command(.*\n)+\n$`, s.ask(t, "make coffee"))
		assert.Regexp(t, `^The following commands are valid at this level:\n(  .* : .*\n)+\n$`, s.ask(t, "help get"))
	}
}

func TestShowInfoHasHAProxysFields(t *testing.T) {
	t.Parallel()
	both := startTwins(t)
	theirs, ours := "\n"+both.haproxy.ask(t, "show info"), both.callgate.ask(t, "show info")
	require.Regexp(t, `^Name: Callgate\nVersion: 2\.6\.0-callgate-(.+\n)+\n$`, ours)
	for line := range strings.Lines(strings.TrimSpace(ours)) {
		name, _, _ := strings.Cut(line, ": ")
		assert.Contains(t, theirs, "\n"+name+": ")
	}
}

func TestTablesAreHAProxysInEveryState(t *testing.T) {
	t.Parallel()
	both := startTwins(t)
	theirs, ours := both.haproxy.ask(t, "show stat"), both.callgate.ask(t, "show stat")
	header, _, _ := strings.Cut(ours, "\n")
	require.True(t, strings.HasPrefix(theirs, header), "the columns are not HAProxy's")
	require.Greater(t, strings.Count(header, ","), 62)
	require.True(t, strings.HasSuffix(ours, ",\n\n"))

	stat := func(columns ...string) func(string) []string {
		return func(reply string) []string { return table(t, reply, columns...) }
	}
	rows := stat("pxname", "svname", "type", "pid", "iid", "sid", "status", "qcur", "scur", "weight", "act", "bck", "addr", "mode", "algo")
	for _, filter := range []string{"-1 1 -1", "-1 2 -1", "2 -1 -1", backend + " 4 2", "wss 7 -1", "7 -1 -1", "up"} {
		both.settleAlike(t, "show stat "+filter, rows)
	}
	for _, change := range []string{
		"set server B/fleet1 state drain; set server B/fleet2 state drain",
		"disable server B/fleet1; set maxconn server B/fleet3 4",
		"enable server B/fleet1; enable server B/fleet2",
	} {
		both.agree(t, change)
		both.settleAlike(t, "show stat", rows)
		both.settleAlike(t, "show stat no-maint", rows)
		both.settleAlike(t, "show stat -1 4 -1", stat("slim", "check_status", "check_rise", "check_fall", "check_health"))
		both.settleAlike(t, "show servers state", stableServerState)
	}
}

// stableServerState blanks the columns that tell of time, of the last probes (HAProxy
// counts one that ends after "disable server"), and of how the ids were chosen.
func stableServerState(reply string) (lines []string) {
	for line := range strings.Lines(reply) {
		if fields := strings.Fields(line); len(fields) > 15 && fields[0] != "#" {
			fields[9], fields[10], fields[11], fields[12], fields[15] = "", "", "", "", ""
			line = strings.Join(fields, " ")
		}
		lines = append(lines, line)
	}
	return lines
}
