package handover

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	prepareTimeout  = 20 * time.Second
	takeOverTimeout = 10 * time.Second
)

// Executable returns the path by which this program was started. Unlike
// os.Executable it keeps a symbolic link, which a deploy may point elsewhere.
func Executable() (string, error) {
	if path, err := exec.LookPath(os.Args[0]); err == nil {
		return filepath.Abs(path)
	}
	return os.Executable()
}

// Successor is a new process that has not yet taken over.
type Successor struct {
	command  *exec.Cmd
	channel  *channel
	exited   chan struct{}
	settings []string // that it knows, if it has said
}

// StartSuccessor runs executable with this process's arguments and sockets, and
// returns once it is prepared. So far nothing has changed for this process.
func StartSuccessor(executable string, sockets *Sockets) (*Successor, error) {
	syscall.ForkLock.RLock()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err == nil {
		unix.CloseOnExec(pair[0])
		unix.CloseOnExec(pair[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, err
	}
	s := &Successor{exited: make(chan struct{})}
	theirs := os.NewFile(uintptr(pair[1]), "handover")
	if s.channel, err = channelOn(pair[0]); err != nil {
		_ = theirs.Close()
		return nil, err
	}
	if s.command, err = start(executable, theirs, sockets); err != nil {
		s.channel.close()
		return nil, fmt.Errorf("the new binary cannot be started: %w", err)
	}
	go func() {
		defer close(s.exited)
		_ = s.command.Wait() // its status is in ProcessState
	}()
	return s, s.await(prepareTimeout, func(m message) bool {
		s.settings = m.Settings
		return m.Prepared
	})
}

// start closes channel.
func start(executable string, channel *os.File, sockets *Sockets) (*exec.Cmd, error) {
	files, keys := []*os.File{channel}, []string{}
	defer func() {
		for _, file := range files {
			_ = file.Close()
		}
	}()
	for key, listener := range sockets.open {
		file, err := duplicate(listener)
		if err != nil {
			return nil, err
		}
		files, keys = append(files, file), append(keys, key)
	}
	listed, err := json.Marshal(keys)
	if err != nil {
		return nil, err
	}
	command := exec.Command(executable, os.Args[1:]...)
	command.Env = append(os.Environ(), inheritanceVariable+"="+string(listed))
	command.Stdout, command.Stderr, command.ExtraFiles = os.Stdout, os.Stderr, files
	command.SysProcAttr = processAttributes()
	return command, command.Start()
}

// duplicate does without the listener's File method: exec would put that file, and
// so the listener that we are still using, into blocking mode.
func duplicate(listener syscall.Conn) (*os.File, error) {
	raw, err := listener.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	var refused error
	err = raw.Control(func(old uintptr) { fd, refused = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) })
	if err = cmp.Or(err, refused); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "listener"), nil
}

// PID returns the new process's id.
func (s *Successor) PID() int { return s.command.Process.Pid }

// SendSnapshot returns once the successor accepts on every listener. On an error it is gone.
func (s *Successor) SendSnapshot(snapshot Snapshot) error {
	defer s.channel.close()
	_ = s.channel.send(message{Snapshot: &snapshot}) // await tells better why it failed
	return s.await(takeOverTimeout, func(m message) bool { return m.Accepting })
}

// Dismiss ends a successor that is not to take over.
func (s *Successor) Dismiss() {
	s.channel.close()
	select {
	case <-s.exited:
	case <-time.After(time.Second): // so that it can print why
	}
	_ = s.command.Process.Kill()
	<-s.exited
}

// await ends the successor unless its next message is the one expected.
func (s *Successor) await(timeout time.Duration, expected func(message) bool) error {
	m, err := s.channel.receive(timeout)
	if err == nil && expected(m) {
		return nil
	}
	s.Dismiss()
	switch state := s.command.ProcessState; {
	case m.Error != "":
		return fmt.Errorf("the new process did not start: %s", m.Error)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the new process was not ready within %v", timeout)
	case state != nil:
		return fmt.Errorf("the new process ended before it was ready (%v); the log has what it printed", state)
	default:
		return errors.New("the new process ended before it was ready; the log has what it printed")
	}
}
