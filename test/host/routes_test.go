package host_test

import (
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestWorkersWithTheirOwnPathAndHealthRoute(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 0)
	routes := http.NewServeMux()
	routes.HandleFunc("/readyz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ready") })
	routes.HandleFunc("/media-stream", func(w http.ResponseWriter, r *http.Request) {
		if ws, err := new(websocket.Upgrader).Upgrade(w, r, nil); err == nil {
			_, _, _ = ws.ReadMessage() // until the caller hangs up
			_ = ws.Close()
		}
	})
	socket, err := net.Listen("unix", m.socket(1))
	require.NoError(t, err)
	defer socket.Close()
	go func() { _ = http.Serve(socket, routes) }()

	m.start(harness.Env{"ROUTES": "/media-stream", "CHECK_PATH": "/readyz", "CHECK_EXPECT": "status", "TLS": "off", "TLS_CERT": ""})
	harness.Wait(t, "it is probed", func() bool { return m.Metric("callgate_probe_duration_seconds_count") > 2 })
	url := "ws://" + m.HTTPS + "/media-stream"
	ws, _, err := websocket.DefaultDialer.Dial(url, nil)
	require.NoError(t, err)
	_, err = m.Dial(url)
	assert.Equal(t, http.StatusTooManyRequests, harness.Status(err), "a worker takes one call")
	require.NoError(t, ws.Close())
	m.AwaitFleet("1", "is free again", func(view harness.FleetView) bool { return view.Calls == 0 && view.Free == 1 })
}
