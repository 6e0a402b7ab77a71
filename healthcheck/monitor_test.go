package healthcheck

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/balancer"
)

// fakeFleet answers over pipes, so that a fake clock can drive it.
type fakeFleet struct {
	mu            sync.Mutex
	available     int
	delay         time.Duration
	dialErr       error
	closesIdle    bool
	dials, probes int
}

func (f *fakeFleet) set(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

func (f *fakeFleet) counts() (dials, probes int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.dials, f.probes
}

func (f *fakeFleet) Authority() string { return "fleet" }

func (f *fakeFleet) DialProbe(context.Context) (net.Conn, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dials++
	if f.dialErr != nil {
		return nil, f.dialErr
	}
	ours, theirs := net.Pipe()
	go f.serve(ours)
	return theirs, nil
}

func (f *fakeFleet) serve(conn net.Conn) {
	defer conn.Close()
	for reader, answered := bufio.NewReader(conn), false; ; answered = true {
		_, err := http.ReadRequest(reader)
		f.mu.Lock()
		body, delay, gone := fmt.Sprintf(`{"fleet_available":%d}`, f.available), f.delay, err != nil || answered && f.closesIdle
		if !gone {
			f.probes++
		}
		f.mu.Unlock()
		if gone {
			return
		}
		time.Sleep(delay)
		fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	}
}

// watch runs test half a second after the first probe began.
func watch(t *testing.T, fleet *fakeFleet, test func(*testing.T, *Monitor)) {
	synctest.Test(t, func(t *testing.T) {
		target := new(balancer.Pool).Configure([]balancer.Target{{Name: "fleet1", Cap: 16, State: balancer.Ready}}, nil)[0]
		m := NewMonitor(target, Config{Dialer: fleet, Interval: time.Second, Timeout: 20 * time.Second, Fall: 2, Rise: 2}, Status{Up: true})
		ctx, cancel := context.WithCancel(t.Context())
		go m.Run(ctx, 0)
		time.Sleep(500 * time.Millisecond)
		test(t, m)
		assert.Equal(t, m.Status().Up, target.Status().Up, "the balancer is told")
		cancel()
		time.Sleep(time.Minute)
	})
}

func TestTwoFailuresEjectAndTwoPassesRestore(t *testing.T) {
	fleet := &fakeFleet{available: 5}
	watch(t, fleet, func(t *testing.T, m *Monitor) {
		var ups []bool
		for _, available := range []int{0, 5, 0, 0, 5, 0, 5, 5} {
			fleet.set(func() { fleet.available = available })
			time.Sleep(time.Second)
			status := m.Status()
			ups = append(ups, status.Up)
			assert.True(t, status.Up || status.Reason == "full" && status.Full)
		}
		assert.Equal(t, []bool{true, true, true, false, false, false, false, true}, ups)
	})
}

func TestFirstProbeEjectsAlone(t *testing.T) {
	watch(t, &fakeFleet{dialErr: syscall.ECONNREFUSED}, func(t *testing.T, m *Monitor) {
		assert.False(t, m.Status().Up)
		assert.Equal(t, "connection refused", m.Status().Reason)
	})
}

func TestOurOwnWantOfDescriptorsEjectsNobody(t *testing.T) {
	watch(t, &fakeFleet{dialErr: syscall.EMFILE}, func(t *testing.T, m *Monitor) {
		time.Sleep(5 * time.Second)
		assert.True(t, m.Status().Up)
	})
}

func TestSlowFleetIsHealthyAndHasOneProbeInFlight(t *testing.T) {
	fleet := &fakeFleet{available: 5, delay: 4 * time.Second}
	watch(t, fleet, func(t *testing.T, m *Monitor) {
		time.Sleep(16 * time.Second)
		_, probes := fleet.counts()
		assert.Equal(t, 5, probes)
		assert.True(t, m.Status().Last.Pass)
	})
}

func TestFrozenFleetTimesOut(t *testing.T) {
	watch(t, &fakeFleet{delay: 30 * time.Second}, func(t *testing.T, m *Monitor) {
		time.Sleep(20 * time.Second)
		assert.Equal(t, "no answer in time", m.Status().Reason)
	})
}

func TestConnectionIsKeptAndThenMadeAnew(t *testing.T) {
	fleet := &fakeFleet{available: 5}
	watch(t, fleet, func(t *testing.T, m *Monitor) {
		time.Sleep(20 * time.Second)
		dials, probes := fleet.counts()
		assert.Equal(t, []int{1, 21}, []int{dials, probes})
		time.Sleep(20 * time.Second)
		m.Redial()
		time.Sleep(time.Second)
		dials, _ = fleet.counts()
		assert.Equal(t, 3, dials, "once for its age, and once for a failed call")
	})
}

func TestClosingAnIdleConnectionIsNoFailure(t *testing.T) {
	watch(t, &fakeFleet{available: 5, closesIdle: true}, func(t *testing.T, m *Monitor) {
		time.Sleep(time.Second)
		assert.True(t, m.Status().Last.Pass)
	})
}
