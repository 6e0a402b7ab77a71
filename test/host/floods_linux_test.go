package host_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

const tooMany = `callgate_dropped_connections_total{reason="too_many"}`

// flood opens more silent connections than a process keeps, all from 127.0.0.1, and
// returns once it has closed some. The rest stay until stop.
func flood(p *harness.Process) (stop func()) {
	p.T.Helper()
	var conns []net.Conn
	for range 4200 {
		conn, err := net.DialTimeout("tcp", p.HTTPS, harness.Patience)
		require.NoError(p.T, err)
		_ = conn.(*net.TCPConn).SetLinger(0) // leaves no port in TIME_WAIT
		conns = append(conns, conn)
	}
	harness.Wait(p.T, "the flood is cut back", func() bool { return p.Metric(tooMany) >= 100 })
	return func() {
		for _, conn := range conns {
			conn.Close()
		}
	}
}

// begin sends the start of a request from the given loopback address.
func begin(p *harness.Process, from, start string) net.Conn {
	p.T.Helper()
	dialer := &net.Dialer{Timeout: harness.Patience, LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
	conn, err := tls.DialWithDialer(dialer, "tcp", p.HTTPS, p.TLS())
	require.NoError(p.T, err)
	p.T.Cleanup(func() { conn.NetConn().Close() })
	require.NoError(p.T, conn.SetDeadline(time.Now().Add(2*harness.Patience)))
	_, _ = io.WriteString(conn, start) // an early answer says more than a failed write
	return conn
}

// statusOn returns 0 if the connection ends with no answer.
func statusOn(conn net.Conn) int {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0
	}
	return response.StatusCode
}

func postHead(path string, length int) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", path, length)
}

// Not parallel: a flood that a busy machine draws out past 10 s times out instead.
func TestFloodClosesNoCallThatWaitsOrComesFromElsewhere(t *testing.T) {
	lab := harness.NewLab(t)
	p := lab.Serve(harness.Env{"FLEETS": lab.Fleet(fleetsim.Options{}).URL(), "MAXCONN": "1", "QUEUE_TIMEOUT": "2m"})
	const start, rest = "GET /ws/bot HTTP/1.1\r\nHost: localhost\r\n",
		"Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
	live, queued := p.Call(), begin(p, "127.0.0.1", start+rest)
	harness.Wait(t, "a call waits", func() bool { return p.Metric("callgate_queue_length") == 1 })
	halfway := begin(p, "127.0.0.2", start)

	defer flood(p)()
	_, err := io.WriteString(halfway, rest)
	require.NoError(t, err)
	harness.HangUpWhole(t, live)
	assert.Equal(t, http.StatusSwitchingProtocols, statusOn(queued))
	queued.Close()
	assert.Equal(t, http.StatusSwitchingProtocols, statusOn(halfway))
}

func TestFloodClosesNoPostThatAWorkerHolds(t *testing.T) {
	m, arrived, proceed := newMachine(harness.NewLab(t), 0), make(chan struct{}), make(chan struct{})
	m.addScripted(1, func(http.ResponseWriter, *http.Request) {
		close(arrived)
		<-proceed
	})
	answer := sync.OnceFunc(func() { close(proceed) })
	defer answer()
	m.start(harness.Env{"RESPONSE_TIMEOUT": "2m"}).AwaitReports()
	held := begin(m.Process, "127.0.0.1", postHead("/attach", 2)+"{}")
	<-arrived

	defer flood(m.Process)()
	answer()
	assert.Equal(t, http.StatusOK, statusOn(held))
}

func TestUnfinishedBodiesGiveWayToAWholeOne(t *testing.T) {
	t.Parallel()
	const mib, room = 1 << 20, 32
	posts := 160
	if harness.Racing() {
		posts = room + 8
	}
	m := newHost(t, 1, nil)
	var ended atomic.Int64
	for range posts {
		conn := begin(m.Process, "127.0.0.1", postHead("/attach", mib)+strings.Repeat(" ", mib-1))
		go func() {
			statusOn(conn)
			ended.Add(1)
		}()
	}
	harness.Wait(t, "all but 32 have ended", func() bool { return ended.Load() >= int64(posts-room) })
	if !harness.Racing() {
		assert.Less(t, m.Metric("process_resident_memory_bytes"), 150.0*mib)
	}
	assert.Equal(t, http.StatusOK, m.send(http.MethodPost, "/attach", `{"room":"r1"}`+strings.Repeat(" ", mib/2)).Status)
}

func TestBodyThatStallsIsEndedAfterTenSeconds(t *testing.T) {
	t.Parallel()
	m := newMachine(harness.NewLab(t), 0)
	m.addScripted(1, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) })
	m.start(nil).AwaitReports()
	began := time.Now()
	for _, conn := range []net.Conn{
		begin(m.Process, "127.0.0.1", postHead("/attach", 100)+"{"),
		begin(m.Process, "127.0.0.1", postHead("/upload", 100)+"{"),
	} {
		assert.Zero(t, statusOn(conn))
		assert.WithinRange(t, time.Now(), began.Add(10*time.Second), began.Add(harness.Patience))
	}
}
