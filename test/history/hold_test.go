package history_test

import (
	"io"
	"maps"
	"net"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// withHold is for an ingress that holds every call, as it has no fleet.
func withHold(env harness.Env) harness.Env {
	all := plain(patient(harness.Env{"HOLD": "5m", "CALL_ID_FIELDS": "header:X-Id"}))
	maps.Copy(all, env)
	return all
}

func ringAndHold(p *harness.Process, id string) {
	p.T.Helper()
	conn, err := net.Dial("tcp", p.HTTPS)
	require.NoError(p.T, err)
	p.T.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, upgradeHead("/ws/bot", "X-Id: "+id))
	require.NoError(p.T, err)
	awaitExplained(p, id, "it is still on hold")
}

func TestHeldCallOfAKilledProcessHasARecord(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	killed := lab.Serve(withHold(nil))
	ringAndHold(killed, "CA-held")
	// Live calls are saved no later than a record that comes after them.
	ringAndHold(killed, "CA-later")
	require.Less(t, killed.API(http.MethodDelete, "/api/v1/calls/CA-later", "").Status, 300)
	recordOf(killed, "CA-later")
	killed.Kill()

	record := recordOf(lab.Serve(withHold(harness.Env{"STATE_DIR": killed.Env["STATE_DIR"]})), "CA-held")
	assert.Equal(t, []any{"abandoned", "the process was killed"}, []any{record["outcome"], record["reason"]})
	assert.NotZero(t, record["held_ms"])
}
