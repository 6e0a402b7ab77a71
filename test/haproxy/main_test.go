// Package haproxy_test checks that HAProxy's scripts and tools work on Callgate.
package haproxy_test

import (
	"bytes"
	"context"
	"encoding/csv"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

const backend = "cxbcore_wss_fleet"

func TestMain(m *testing.M) { harness.Main(m) }

// socket is the path of an admin socket, Callgate's or HAProxy's.
type socket string

// serve starts an ingress on n fleets that have all reported. They do without TLS:
// HAProxy gives a probe only its interval to shake hands, too little on a busy machine.
func serve(t *testing.T, n int) (*harness.Process, socket, fleetsim.Group) {
	t.Helper()
	lab := harness.NewLab(t)
	fleets, err := fleetsim.StartFleets(n, fleetsim.Options{})
	require.NoError(t, err)
	t.Cleanup(fleets.Close)
	path := filepath.Join(lab.Dir, "admin.sock")
	ingress := lab.Serve(harness.Env{"FLEETS_FILE": lab.Write("fleets", fleets.List("")), "ADMIN_SOCKET": path})
	ingress.AwaitReports()
	return ingress, socket(path), fleets
}

// ask sends a line and, like most libraries, leaves it to the server to hang up.
func (s socket) ask(t *testing.T, line string) string {
	t.Helper()
	conn, err := net.Dial("unix", string(s))
	require.NoError(t, err)
	defer conn.Close()
	require.NoError(t, conn.SetDeadline(time.Now().Add(harness.Patience)))
	_, err = io.WriteString(conn, line+"\n")
	require.NoError(t, err)
	reply, err := io.ReadAll(conn)
	require.NoError(t, err, line)
	return string(reply)
}

func (s socket) answers() bool {
	conn, err := net.Dial("unix", string(s))
	return err == nil && conn.Close() == nil
}

// table returns the given columns of each row of HAProxy's CSV, joined by spaces.
func table(t *testing.T, text string, columns ...string) []string {
	t.Helper()
	records, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(text, "# "))).ReadAll()
	require.NoError(t, err)
	index := map[string]int{}
	for i, name := range records[0] {
		index[name] = i
	}
	var rows []string
	for _, record := range records[1:] {
		var cells []string
		for _, name := range columns {
			require.Contains(t, index, name)
			cells = append(cells, record[index[name]])
		}
		rows = append(rows, strings.TrimSpace(strings.Join(cells, " ")))
	}
	return rows
}

// background runs a program until the test ends.
func background(t *testing.T, program string, args ...string) {
	t.Helper()
	var output bytes.Buffer
	command := exec.CommandContext(t.Context(), program, args...)
	command.Stdout, command.Stderr = &output, &output
	require.NoError(t, command.Start())
	t.Cleanup(func() {
		_ = command.Wait() // killed with the test's context
		if t.Failed() {
			t.Logf("%s:\n%s", program, &output)
		}
	})
}

// run returns the output of a program that must succeed.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, program, args...).CombinedOutput()
	require.NoError(t, err, "%s", output)
	return string(output)
}
