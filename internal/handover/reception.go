package handover

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"callgate/balancer"
)

const (
	socketName = "generations.sock"
	// rollCallTimeout is how long a new process waits for an elder that is frozen or
	// has just died. Arriving calls wait as long, in the listener's backlog.
	rollCallTimeout = time.Second
	greetingTimeout = 10 * time.Second
)

func socketPath(stateDir string) string { return filepath.Join(stateDir, socketName) }

// Reception is where elders and the upgrade command reach the newest process. As
// only one process can hold it, it is also the lock on the state directory.
type Reception struct {
	listener *net.UnixListener
	log      *slog.Logger
	upgrades sync.WaitGroup

	mu     sync.Mutex
	elders map[int]*elder // by process id
	shut   func()         // nil unless open
}

// NewReception listens in stateDir. Nothing is answered until [Reception.Open].
func NewReception(sockets *Sockets, stateDir string, log *slog.Logger) (*Reception, error) {
	if passed, same := sockets.inherits("generations", socketPath(stateDir)); passed && !same {
		return nil, errors.New("CALLGATE_STATE_DIR cannot change in an upgrade: stop and start instead")
	}
	listener, err := sockets.Unix("generations", socketPath(stateDir), 0o600)
	if errors.Is(err, ErrInUse) {
		return nil, fmt.Errorf("another Callgate is using the state directory %s: "+
			"replace it with `callgate upgrade`, or give this one its own CALLGATE_STATE_DIR", stateDir)
	}
	return &Reception{listener: listener, log: log, elders: map[int]*elder{}}, err
}

// Host is what a reception serves its visitors with.
type Host struct {
	Pool *balancer.Pool
	// Upgrade replaces this process, and returns the new one's id.
	Upgrade func() (pid int, err error)
	// Counted is called once the elders' calls hold their slots, and before any
	// of them is given another.
	Counted func()
}

// Open starts to answer, and returns when the expected elders have been counted.
func (r *Reception) Open(host Host, expected []int) {
	ctx, cancel := context.WithCancel(context.Background())
	counted := make(chan struct{})
	var running sync.WaitGroup
	_ = r.listener.SetDeadline(time.Time{})
	running.Go(func() { r.accept(ctx, &running, host, counted) })
	r.mu.Lock()
	r.shut = func() {
		cancel()
		_ = r.listener.SetDeadline(time.Now()) // stops Accept, and keeps the socket
		running.Wait()
	}
	r.mu.Unlock()

	for deadline := time.Now().Add(rollCallTimeout); ; time.Sleep(2 * time.Millisecond) {
		present := r.Elders()
		expected = slices.DeleteFunc(expected, func(pid int) bool { return slices.Contains(present, pid) || !exists(pid) })
		if len(expected) == 0 {
			break
		}
		if time.Now().After(deadline) {
			r.log.Warn("old processes have not reported their calls, which do not count until they do", "pids", expected)
			break
		}
	}
	host.Counted()
	close(counted)
}

// Shut stops answering and drops the elders, who will try again. It returns their ids.
func (r *Reception) Shut() []int {
	r.mu.Lock()
	shut, pids := r.shut, slices.Collect(maps.Keys(r.elders))
	r.shut = nil
	r.mu.Unlock()
	if shut != nil {
		shut()
	}
	return pids
}

func (r *Reception) accept(ctx context.Context, running *sync.WaitGroup, host Host, counted <-chan struct{}) {
	for ctx.Err() == nil {
		conn, err := r.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			if ctx.Err() == nil {
				time.Sleep(retryPause) // out of descriptors
			}
			continue
		}
		running.Go(func() { r.greet(ctx, newChannel(conn), host, counted) })
	}
}

func (r *Reception) greet(ctx context.Context, c *channel, host Host, counted <-chan struct{}) {
	unwatch := context.AfterFunc(ctx, c.close)
	m, err := c.receive(greetingTimeout)
	switch {
	case err == nil && m.Upgrade && unwatch():
		r.upgrades.Go(func() { // outlives the reception, which the upgrade shuts
			defer c.close()
			pid, err := host.Upgrade()
			if err != nil {
				_ = c.send(message{Error: err.Error()})
				return
			}
			_ = c.send(message{PID: pid}) // if the command has gone, the log still says
		})
		return
	case err == nil && m.Statement != nil:
		r.attend(ctx, &elder{pid: m.PID, channel: c, answers: make(chan *answer, 1)}, m, host.Pool, counted)
	}
	unwatch()
	c.close()
}

// Wait returns when every upgrade command has had its answer.
func (r *Reception) Wait() { r.upgrades.Wait() }

// Elders returns the ids of the older processes that are still there.
func (r *Reception) Elders() []int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Sorted(maps.Keys(r.elders))
}

func exists(pid int) bool {
	return !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH)
}

// RequestUpgrade has the process that uses stateDir replace itself, and returns the
// new one's id once that alone accepts.
func RequestUpgrade(stateDir string) (pid int, err error) {
	conn, err := dialUnix(socketPath(stateDir))
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return 0, fmt.Errorf("no Callgate is running with the state directory %s: "+
			"give this command the same --env-file or CALLGATE_STATE_DIR", stateDir)
	}
	if err != nil {
		return 0, err
	}
	c := newChannel(conn)
	defer c.close()
	if err := c.send(message{Upgrade: true}); err != nil {
		return 0, err
	}
	m, err := c.receive(2 * (prepareTimeout + takeOverTimeout))
	switch {
	case err != nil:
		return 0, fmt.Errorf("the running process gave no answer; see its log: %w", err)
	case m.Error != "":
		return 0, errors.New(m.Error)
	}
	return m.PID, nil
}
