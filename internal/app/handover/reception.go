package handover

import (
	"bytes"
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
	// rollCallTimeout is how long a new process waits for an elder that may be frozen.
	// Arriving calls wait as long, in the listener's backlog.
	rollCallTimeout = 500 * time.Millisecond
	// orphanWait is time enough for the elders of a process that crashed to try again.
	orphanWait      = 250 * time.Millisecond
	greetingTimeout = 10 * time.Second
)

func socketPath(stateDir string) string { return filepath.Join(stateDir, socketName) }

// ControlServer is where elders and the upgrade command reach the newest process. As
// only one process can hold it, it is also the lock on the state directory.
type ControlServer struct {
	listener *net.UnixListener
	log      *slog.Logger
	upgrades sync.WaitGroup
	crashed  bool // the last process here did, and may have left elders

	mu     sync.Mutex
	elders map[*elder]struct{}
	absent map[int]*balancer.Guest // the accounts of elders that have yet to connect
	left   Accounts                // filled as the control shuts
	shut   func()                  // nil unless open
}

// NewControlServer listens in stateDir. Nothing is answered until [ControlServer.Open].
func NewControlServer(sockets *Sockets, stateDir string, log *slog.Logger) (*ControlServer, error) {
	passed, same := sockets.inherits("generations", socketPath(stateDir))
	if passed && !same {
		return nil, errors.New("CALLGATE_STATE_DIR cannot change in an upgrade: stop and start instead")
	}
	_, missing := os.Lstat(socketPath(stateDir))
	listener, err := sockets.Unix("generations", socketPath(stateDir), 0o600)
	if errors.Is(err, ErrInUse) {
		return nil, fmt.Errorf("another Callgate is using the state directory %s: "+
			"replace it with `callgate upgrade`, or give this one its own CALLGATE_STATE_DIR", stateDir)
	}
	return &ControlServer{listener: listener, log: log, crashed: !passed && missing == nil, elders: map[*elder]struct{}{}}, err
}

// Host is what a control serves its visitors with.
type Host struct {
	Pool *balancer.Pool
	// Upgrade replaces this process, and returns the new one's id.
	Upgrade func() (pid int, err error)
	// Counted is called once the elders' calls hold their slots, and before any
	// of them is given another.
	Counted func()
}

// Open starts to answer. The expected elders hold their slots from now on, even one
// that is frozen, and it returns when they have connected or have had their time.
func (r *ControlServer) Open(host Host, expected Accounts) {
	ctx, cancel := context.WithCancel(context.Background())
	counted := make(chan struct{})
	var running sync.WaitGroup
	r.mu.Lock()
	r.absent, r.left = map[int]*balancer.Guest{}, Accounts{}
	for pid, held := range expected {
		r.absent[pid] = host.Pool.Guest(held...)
	}
	r.shut = func() {
		cancel()
		_ = r.listener.SetDeadline(time.Now()) // stops Accept, and keeps the socket
		running.Wait()
	}
	r.mu.Unlock()

	_ = r.listener.SetDeadline(time.Time{})
	running.Go(func() { r.accept(ctx, &running, host, counted) })
	complete := make(chan struct{})
	running.Go(func() {
		defer close(complete)
		for ctx.Err() == nil && len(r.callRoll()) > 0 {
			time.Sleep(retryPause)
		}
	})
	if r.crashed {
		r.crashed = false
		time.Sleep(orphanWait)
	}
	select {
	case <-complete:
	case <-time.After(rollCallTimeout):
		r.log.Warn("old processes do not answer; their calls count as last reported", "pids", r.callRoll())
	}
	host.Counted()
	close(counted)
}

// callRoll frees the slots of the absent elders that have died, and returns the rest.
func (r *ControlServer) callRoll() []int {
	r.mu.Lock()
	defer r.mu.Unlock()
	for pid, guest := range r.absent {
		if !alive(pid) {
			guest.Close()
			delete(r.absent, pid)
		}
	}
	return slices.Sorted(maps.Keys(r.absent))
}

// Shut stops answering and drops the elders, who will try again. It returns what they hold.
func (r *ControlServer) Shut() Accounts {
	r.mu.Lock()
	shut := r.shut
	r.shut = nil
	r.mu.Unlock()
	if shut == nil {
		return Accounts{}
	}
	shut()

	r.mu.Lock()
	defer r.mu.Unlock()
	for pid, guest := range r.absent {
		r.left[pid] = guest.Leave()
	}
	clear(r.absent)
	return r.left
}

func (r *ControlServer) accept(ctx context.Context, running *sync.WaitGroup, host Host, counted <-chan struct{}) {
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

func (r *ControlServer) greet(ctx context.Context, c *channel, host Host, counted <-chan struct{}) {
	unwatch := context.AfterFunc(ctx, c.close)
	m, err := c.receive(greetingTimeout)
	switch {
	case err == nil && m.Upgrade && unwatch():
		r.upgrades.Go(func() { // outlives the control, which the upgrade shuts
			defer c.close()
			pid, err := host.Upgrade()
			if err != nil {
				_ = c.send(message{Error: err.Error()})
				return
			}
			_ = c.send(message{PID: pid}) // if the command has gone, the log still says
		})
		return
	case err == nil && m.Statement != nil && m.PID != os.Getpid(): // our own was for a successor that failed
		r.attend(ctx, &elder{pid: m.PID, channel: c, answers: make(chan *answer, 1)}, m, host.Pool, counted)
	}
	unwatch()
	c.close()
}

// Wait returns when every upgrade command has had its answer.
func (r *ControlServer) Wait() { r.upgrades.Wait() }

// Elders returns the ids of the older processes that are still there.
func (r *ControlServer) Elders() []int {
	r.mu.Lock()
	defer r.mu.Unlock()
	pids := slices.Collect(maps.Keys(r.absent))
	for e := range r.elders {
		pids = append(pids, e.pid)
	}
	slices.Sort(pids)
	return slices.Compact(pids)
}

// alive does not count a zombie, whose parent may never collect it.
func alive(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) && !bytes.Contains(stat, []byte(") Z "))
}

// RequestUpgrade has the process that uses stateDir replace itself, and returns the
// new one's id once that alone accepts.
func RequestUpgrade(stateDir string) (pid int, err error) {
	conn, err := dialUnix(socketPath(stateDir))
	if nobodyListens(err) {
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
