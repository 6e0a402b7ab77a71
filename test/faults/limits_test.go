//go:build linux

package faults

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

const (
	headTimeout = 10 * time.Second
	maxHead     = 64 << 10
	maxPending  = 4096
	maxWaiting  = 1024
	maxBody     = mib
)

// needDescriptors asks for enough for all the floods, as they run at once.
func needDescriptors(t *testing.T) {
	t.Helper()
	const n = 16_000
	var limit syscall.Rlimit
	require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	if limit.Cur < n {
		testenv.Missing(t, fmt.Sprintf("the limit on descriptors is below %d", n))
	}
}

func TestSlowHandshakesAndHeadsAreClosed(t *testing.T) {
	t.Parallel()
	r := newRig(t, harness.Launch{})
	const clients, pause = 100, 500 * time.Millisecond
	var trickling sync.WaitGroup
	for i := range clients {
		address, start := r.HTTP, "GET /haproxy-health HTTP/1.1\r\nX-Slow: "
		if i%2 == 0 {
			address, start = r.HTTPS, "\x16\x03\x01\x10\x00" // the header of a long TLS record
		}
		trickling.Go(func() {
			began := time.Now()
			conn, err := net.Dial("tcp", address)
			if !assert.NoError(t, err) {
				return
			}
			defer conn.Close()
			for _, err = io.WriteString(conn, start); err == nil && time.Since(began) < 10*headTimeout; time.Sleep(pause) {
				_, err = io.WriteString(conn, "a")
			}
			assert.WithinRange(t, time.Now(), began.Add(headTimeout), began.Add(headTimeout+harness.Patience))
		})
	}
	trickling.Wait()
	assert.EqualValues(t, clients, r.Metric(`callgate_dropped_connections_total{reason="too_slow"}`))
	r.finish(64)
}

func TestHugeHeadsAreRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, harness.Launch{})
	huge := strings.Repeat("a", 10*maxHead)
	r.divert(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X-Huge", huge) })
	repeat(64, r.refusedWith(http.StatusRequestHeaderFieldsTooLarge, "bot", "X-Huge: "+huge+"\r\n"))
	repeat(64, r.refusedWith(http.StatusBadGateway, "bot", ""))
	r.finish(64)
}

// One process has too few descriptors to hold all of the flood, so it lets go of
// those that the ingress should have closed, after making sure that it has.
func TestAFloodOfConnectionsDisplacesOnlyItself(t *testing.T) {
	t.Parallel()
	const held = maxPending * 3 / 2
	needDescriptors(t)
	r := newRig(t, harness.Launch{})
	unfinished := []byte("GET / HTTP/1.1\r\nX-Long: " + strings.Repeat("a", maxHead-1024))

	var ring [held]net.Conn
	hangUp := func() {
		for _, conn := range ring {
			if conn != nil {
				conn.Close()
			}
		}
	}
	defer hangUp()
	for i := range tenfold(maxPending) {
		if old := ring[i%held]; old != nil {
			require.NoError(t, old.SetDeadline(time.Now().Add(harness.Patience)))
			_, err := io.Copy(io.Discard, old)
			require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
			old.Close()
		}
		conn, err := net.DialTimeout("tcp", []string{r.HTTP, r.HTTPS}[i%2], harness.Patience)
		require.NoError(t, err)
		_ = conn.(*net.TCPConn).SetLinger(0) // leaves no port in TIME_WAIT
		ring[i%held] = conn
		if i%20 == 0 {
			_, _ = conn.Write(unfinished)
		}
		if i%maxPending == maxPending-1 {
			assert.Less(t, r.Metric("process_open_fds"), maxPending+500.0)
			harness.HangUpWhole(t, r.Call())
		}
	}
	assert.Positive(t, r.Metric(`callgate_dropped_connections_total{reason="too_many"}`))
	hangUp()
	r.finish(384)
}

func TestAFloodOfUnfinishedHeadsFitsInMemory(t *testing.T) {
	t.Parallel()
	needDescriptors(t)
	r := newRig(t, harness.Launch{})
	unfinished := []byte("GET / HTTP/1.1\r\nX-Long: " + strings.Repeat("a", maxHead-1024))
	for range maxPending {
		conn, err := net.DialTimeout("tcp", r.HTTP, harness.Patience)
		require.NoError(t, err)
		defer conn.Close()
		_, _ = conn.Write(unfinished) // fails if the ingress has closed it already
	}
	harness.Wait(t, "most are closed", func() bool {
		return r.Metric(`callgate_dropped_connections_total{reason="too_many"}`) > maxPending/2
	})
	r.finish(192)
}

func TestAFullQueueRefusesTheRest(t *testing.T) {
	t.Parallel()
	needDescriptors(t)
	r := newRig(t, harness.Launch{Env: harness.Env{"MAXCONN": fmt.Sprint(liveCalls), "QUEUE_TIMEOUT": "3m"}})
	waiting := make(chan *carrier, maxWaiting)
	repeat(maxWaiting, func() bool {
		c, err := r.request("bot", "")
		waiting <- c
		return assert.NoError(t, err)
	})
	close(waiting)
	harness.Wait(t, "the queue is full", func() bool { return r.Metric("callgate_queue_length") == maxWaiting })

	rest := tenfold(maxWaiting) - maxWaiting
	repeat(rest, r.refusedWith(http.StatusServiceUnavailable, "bot", ""))
	assert.EqualValues(t, rest, r.Metric(`callgate_calls_total{outcome="queue_full",route="ws"}`))

	for c := range waiting {
		c.Close()
	}
	harness.Wait(t, "the queue is empty", func() bool { return r.Metric("callgate_queue_length") == 0 })
	r.finish(160)
}

func TestHugeBodiesAreCutOff(t *testing.T) {
	t.Parallel()
	r := newRig(t, harness.Launch{Env: harness.Env{"CHECK_INTERVAL": "1s"}})
	padding := bytes.Repeat([]byte(" "), 10*maxBody)
	r.add("wordy", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, healthBody)
		_, _ = w.Write(padding)
	})
	view := r.AwaitFleet("wordy", "is ejected", func(view harness.FleetView) bool { return view.Health == "down" })
	assert.Contains(t, view.Reason, "larger than 1 MiB")

	r.divert(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		_, _ = w.Write(padding)
	})
	repeat(32, func() bool {
		status, size, err := r.refusal("bot", "")
		return assert.NoError(t, err) && assert.Equal(t, http.StatusForbidden, status) && assert.EqualValues(t, maxBody, size)
	})
	r.finish(160)
}

func TestStalledReadersPauseTheSender(t *testing.T) {
	t.Parallel()
	const calls, offered = 10, 400 * mib
	r := newRig(t, harness.Launch{})
	var sent atomic.Int64
	r.divert(accepting(func(_ string, conn net.Conn) {
		chunk := make([]byte, 64<<10)
		for range offered / len(chunk) {
			if _, err := conn.Write(chunk); err != nil {
				return
			}
			sent.Add(int64(len(chunk)))
		}
	}))
	var stalled []*carrier
	for range calls {
		stalled = append(stalled, r.connect("bot"))
	}
	harness.Wait(t, "the fleet can send no more", func() bool {
		before := sent.Load()
		time.Sleep(time.Second)
		return before > calls*10*maxHead && sent.Load() == before
	})
	assert.Less(t, sent.Load(), int64(calls*offered/4), "more than the kernel's buffers hold")
	for _, c := range stalled {
		c.Close()
	}
	r.finish(48)
}

// From outside, a peer that reads nothing looks much like one that has vanished.
func TestAPeerThatOnlyStopsReadingIsNotCut(t *testing.T) {
	t.Parallel()
	const stall, size = 33 * time.Second, 32 * mib
	r := newRig(t, harness.Launch{})
	sum := func(from io.Reader) uint32 {
		hash := crc32.NewIEEE()
		_, _ = io.CopyN(hash, from, size) // a short read gives another sum
		return hash.Sum32()
	}
	noise := func() io.Reader { return rand.NewChaCha8([32]byte{}) }
	received := make(chan uint32, 2)
	send := func(to io.Writer) { _, _ = io.CopyN(to, noise(), size) }
	dawdle := func(from io.Reader) {
		time.Sleep(stall)
		received <- sum(from)
	}
	r.divert(accepting(func(bot string, conn net.Conn) {
		if bot == "deaf-fleet" {
			dawdle(conn)
		} else {
			send(conn)
			_, _ = io.Copy(io.Discard, conn)
		}
	}))

	sender, reader := r.connect("deaf-fleet"), r.connect("deaf-carrier")
	go send(sender)
	dawdle(reader.reader)
	want := sum(noise())
	assert.Equal(t, want, <-received)
	assert.Equal(t, want, <-received)
	sender.Close()
	reader.Close()
	r.finish(48)
}

func TestRunningOutOfDescriptorsEjectsNoFleet(t *testing.T) {
	t.Parallel()
	const limit = 128
	needDescriptors(t)
	r := newRig(t, harness.Launch{
		Wrapper: []string{testenv.Program(t, "prlimit"), fmt.Sprint("--nofile=", limit)},
		// Each event loop takes descriptors, and there is one for each core.
		Environ: []string{"GOMAXPROCS=2"}, Env: harness.Env{"CHECK_INTERVAL": "100ms"},
	})
	var probes atomic.Int64
	r.add("closing", func(w http.ResponseWriter, _ *http.Request) {
		probes.Add(1)
		w.Header().Set("Connection", "close") // so that each probe needs a descriptor
		_, _ = io.WriteString(w, healthBody)
	})
	r.AwaitReports()

	var flood []net.Conn
	for range 10 * limit {
		conn, err := net.DialTimeout("tcp", r.HTTPS, harness.Patience)
		require.NoError(t, err)
		defer conn.Close()
		flood = append(flood, conn)
	}
	r.AwaitLog("out of file descriptors")
	// Slow probes follow each other so closely that each can reuse the last one's
	// descriptor. So for a while none is to be had at all.
	allow := func(n int) {
		run(t, testenv.Program(t, "prlimit"), fmt.Sprint("--pid=", r.PID()), fmt.Sprintf("--nofile=%d:%d", n, limit))
	}
	allow(3)
	harness.Wait(t, "probes cannot connect", func() bool {
		before := probes.Load()
		time.Sleep(time.Second)
		return probes.Load() == before
	})
	harness.HangUpWhole(t, r.live[0])
	r.live = r.live[1:]

	allow(limit)
	for _, conn := range flood {
		conn.Close()
	}
	harness.Wait(t, "the flood has been cleared away", func() bool {
		status, _, _ := r.refusal("..", "") // which queues behind it
		return status == http.StatusBadRequest && r.Metric("callgate_accept_errors_total") > 0
	})
	assert.Empty(t, r.Logged("fleet ejected"))
	assert.Zero(t, r.Metric("callgate_certificate_failures_total"))
	r.finish(64)
}
