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
	"callgate/internal/access"
)

const (
	socketName = "generations.sock"
	// reconnectTimeout is how long a new process waits for an old one that may be frozen.
	// Arriving calls wait as long, in the listener's backlog.
	reconnectTimeout = 500 * time.Millisecond
	// crashWait lets old processes reconnect after the newest one has crashed.
	crashWait           = 250 * time.Millisecond
	firstMessageTimeout = 10 * time.Second
)

func socketPath(stateDir string) string { return filepath.Join(stateDir, socketName) }

// ControlServer is where old processes and the upgrade command reach the newest one.
// As only one process can hold it, it is also the lock on the state directory.
type ControlServer struct {
	listener *net.UnixListener
	log      *slog.Logger
	upgrades sync.WaitGroup
	crashed  bool // the last process here crashed, and old ones may still be running

	mu        sync.Mutex
	connected map[*oldProcess]struct{}
	absent    map[int]*balancer.Guest // the accounts of old processes that have yet to connect
	left      Accounts                // filled by Shut
	shut      func()                  // nil unless open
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
	return &ControlServer{listener: listener, log: log, crashed: !passed && missing == nil, connected: map[*oldProcess]struct{}{}}, err
}

// Owner is the process on whose behalf a [ControlServer] answers.
type Owner struct {
	Pool     *balancer.Pool
	Carriers *access.Counts
	// Upgrade replaces this process, and returns the new one's id.
	Upgrade func(force bool) (pid int, err error)
	// Counted is called once the old processes' calls hold their slots, and
	// before any of them is given another.
	Counted func()
}

// Open starts to answer. The expected old processes hold their slots from now on,
// even frozen ones. It returns when all have connected, or after reconnectTimeout.
func (s *ControlServer) Open(owner Owner, expected Accounts) {
	ctx, cancel := context.WithCancel(context.Background())
	counted := make(chan struct{})
	var running sync.WaitGroup
	s.mu.Lock()
	s.absent, s.left = map[int]*balancer.Guest{}, Accounts{}
	for pid, held := range expected {
		s.absent[pid] = owner.Pool.Guest(held...)
	}
	s.shut = func() {
		cancel()
		_ = s.listener.SetDeadline(time.Now()) // stops Accept, and keeps the socket
		running.Wait()
	}
	s.mu.Unlock()

	_ = s.listener.SetDeadline(time.Time{})
	running.Go(func() { s.accept(ctx, &running, owner, counted) })
	complete := make(chan struct{})
	running.Go(func() {
		defer close(complete)
		for ctx.Err() == nil && len(s.pruneAbsent(owner)) > 0 {
			time.Sleep(retryPause)
		}
	})
	if s.crashed {
		s.crashed = false
		time.Sleep(crashWait)
	}
	select {
	case <-complete:
	case <-time.After(reconnectTimeout):
		s.log.Warn("old processes do not answer; their calls count as last reported", "pids", s.pruneAbsent(owner))
	}
	owner.Counted()
	close(counted)
}

// pruneAbsent frees the slots of absent processes that have died, and returns the rest.
func (s *ControlServer) pruneAbsent(owner Owner) []int {
	s.mu.Lock()
	defer s.mu.Unlock()
	for pid, guest := range s.absent {
		if !alive(pid) {
			guest.Close()
			owner.Carriers.SetOther(pid, nil)
			delete(s.absent, pid)
		}
	}
	return slices.Sorted(maps.Keys(s.absent))
}

// Shut stops answering and disconnects the old processes, which will try again.
// It returns what they hold.
func (s *ControlServer) Shut() Accounts {
	s.mu.Lock()
	shut := s.shut
	s.shut = nil
	s.mu.Unlock()
	if shut == nil {
		return Accounts{}
	}
	shut()

	s.mu.Lock()
	defer s.mu.Unlock()
	for pid, guest := range s.absent {
		s.left[pid] = guest.Leave()
	}
	clear(s.absent)
	return s.left
}

func (s *ControlServer) accept(ctx context.Context, running *sync.WaitGroup, owner Owner, counted <-chan struct{}) {
	for ctx.Err() == nil {
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			if ctx.Err() == nil {
				time.Sleep(retryPause) // out of descriptors
			}
			continue
		}
		running.Go(func() { s.serveConn(ctx, newChannel(conn), owner, counted) })
	}
}

func (s *ControlServer) serveConn(ctx context.Context, c *channel, owner Owner, counted <-chan struct{}) {
	unwatch := context.AfterFunc(ctx, c.close)
	m, err := c.receive(firstMessageTimeout)
	switch {
	case err == nil && m.Upgrade && unwatch():
		s.upgrades.Go(func() { // outlives the server, which the upgrade shuts
			defer c.close()
			pid, err := owner.Upgrade(m.Force)
			if err != nil {
				_ = c.send(message{Error: err.Error()})
				return
			}
			_ = c.send(message{PID: pid}) // if the command has gone, the log still says
		})
		return
	case err == nil && m.Statement != nil && m.PID != os.Getpid(): // our own was for a successor that failed
		s.serveOldProcess(ctx, &oldProcess{pid: m.PID, channel: c, answers: make(chan *answer, 1)}, m, owner, counted)
	case err == nil && m.Carriers != nil && m.PID != os.Getpid():
		owner.Carriers.SetOther(m.PID, m.Carriers[m.PID])
		_ = c.send(message{Carriers: owner.Carriers.All()}) // without it, the old process decides alone
	}
	unwatch()
	c.close()
}

// Wait returns when every upgrade command has had its answer.
func (s *ControlServer) Wait() { s.upgrades.Wait() }

// OldProcesses returns the ids of the older processes that are still there.
func (s *ControlServer) OldProcesses() []int {
	s.mu.Lock()
	defer s.mu.Unlock()
	pids := slices.Collect(maps.Keys(s.absent))
	for e := range s.connected {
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
func RequestUpgrade(stateDir string, force bool) (pid int, err error) {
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
	if err := c.send(message{Upgrade: true, Force: force}); err != nil {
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
