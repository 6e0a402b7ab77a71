//go:build linux

package faults

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

// vanish drops every packet between the server and the clients, and returns since when.
// With no clients it drops all of the server's. A client's port alone would not do: the
// kernel gives the same one to connections to other servers. It is only for an isolated test.
func vanish(t *testing.T, server string, clients ...string) time.Time {
	t.Helper()
	port := func(address string) string { return address[strings.LastIndex(address, ":")+1:] }
	var clientPorts []string
	for _, client := range clients {
		clientPorts = append(clientPorts, port(client))
	}
	// On the way in, so that the sender is told nothing.
	run(t, testenv.Program(t, "nft"), fmt.Sprintf(`add table ip faults
		add chain ip faults in { type filter hook input priority 0; }
		add rule ip faults in tcp sport %[1]s tcp dport { %[2]s } drop
		add rule ip faults in tcp dport %[1]s tcp sport { %[2]s } drop`, port(server), cmp.Or(strings.Join(clientPorts, ","), "1-65535")))
	return time.Now()
}

// loggedAfter returns how long after since the ingress wrote line, which leaves out
// how long a busy test took to read it.
func loggedAfter(t *testing.T, since time.Time, line harness.Line) time.Duration {
	t.Helper()
	at, err := time.Parse(time.RFC3339Nano, line["time"])
	require.NoError(t, err)
	return at.Sub(since).Round(time.Millisecond)
}

// It has under a second to spare, so it does not run beside the floods.
func TestAFleetWhosePacketsAreDroppedIsEjected(t *testing.T) {
	if !isolated(t) {
		return
	}
	r := newRig(t, harness.Launch{Env: harness.Env{"CHECK_INTERVAL": "1s"}}) // the default
	fleet := r.divert(nil)
	r.AwaitReports()

	since := vanish(t, fleet.Listener.Addr().String())
	r.AwaitLog("fleet ejected")
	line := r.Logged("fleet ejected")[0]
	took := loggedAfter(t, since, line)
	t.Logf("ejected after %v: %s", took, line["reason"])
	assert.Equal(t, "odd", line["fleet"])
	assert.LessOrEqual(t, took, 6*time.Second)

	run(t, testenv.Program(t, "nft"), "delete table ip faults")
	r.AwaitFleet("odd", "is back", func(view harness.FleetView) bool { return view.Health == "up" })
	r.finish(48)
}

func TestAVanishedCarrierFreesItsSlot(t *testing.T) {
	t.Parallel()
	testVanishing(t, "carrier")
}

func TestAVanishedFleetFreesItsSlots(t *testing.T) {
	t.Parallel()
	testVanishing(t, "fleet")
}

// testVanishing has one side of ten talking and ten silent calls vanish.
func testVanishing(t *testing.T, side string) {
	if !isolated(t) {
		return
	}
	const calls = 20
	converse := func(bot string, conn net.Conn) {
		go func() {
			for err := error(nil); bot == "talking" && err == nil; time.Sleep(100 * time.Millisecond) {
				_, err = conn.Write(make([]byte, 560))
			}
		}()
		_, _ = io.Copy(io.Discard, conn)
	}
	r := newRig(t, harness.Launch{})
	fleet := r.divert(accepting(converse))
	server, clients := r.HTTPS, []string(nil)
	for i := range calls {
		bot := []string{"talking", "silent"}[i%2]
		c := r.connect(bot)
		go converse(bot, c)
		clients = append(clients, c.LocalAddr().String())
	}
	if side == "fleet" {
		server, clients = fleet.Listener.Addr().String(), nil
	}

	since := vanish(t, server, clients...)
	time.Sleep(15 * time.Second) // the rest is within the harness's patience
	r.AwaitCalls(liveCalls)
	harness.Wait(t, "each call is logged", func() bool { return len(r.Logged("call ended")) == calls })
	slowest := map[string]time.Duration{}
	for _, line := range r.Logged("call ended") {
		assert.Equal(t, side+" vanished", line["reason"])
		slowest[line["bot"]] = max(slowest[line["bot"]], loggedAfter(t, since, line))
	}
	for bot, took := range slowest {
		t.Logf("%s calls ended after %v", bot, took)
		assert.LessOrEqual(t, took, 30*time.Second, bot)
	}
	r.finish(48)
}
