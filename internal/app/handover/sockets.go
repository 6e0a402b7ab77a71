package handover

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
)

// maxSocketPath is the longest path that every Unix takes in a socket address.
const maxSocketPath = 103

// ErrInUse is a Unix socket on which another process is listening.
var ErrInUse = errors.New("a running process is listening on it")

// Sockets opens a process's listeners, or takes them from its predecessor.
type Sockets struct {
	inherited map[string]*os.File // by purpose and address, so a changed address is opened anew
	open      map[string]syscall.Conn
	paths     []string
}

// TCP returns the listener for purpose, on address.
func (s *Sockets) TCP(purpose, address string) (*net.TCPListener, error) {
	return listen[*net.TCPListener](s, purpose+" "+address, func() (net.Listener, error) {
		// The caller sets keep-alives. Multipath TCP would hide a vanished peer.
		config := net.ListenConfig{KeepAlive: -1}
		config.SetMultipathTCP(false)
		return config.Listen(context.Background(), "tcp", address)
	})
}

// Unix returns the listener for purpose, on path. It replaces a socket file left by
// a crash, and fails with [ErrInUse] for one that a live process holds.
func (s *Sockets) Unix(purpose, path string, mode fs.FileMode) (*net.UnixListener, error) {
	listener, err := listen[*net.UnixListener](s, purpose+" "+path, func() (net.Listener, error) {
		if err := clearStale(path); err != nil {
			return nil, err
		}
		listener, err := atSocket(path, func(address string) (net.Listener, error) { return net.Listen("unix", address) })
		if err == nil {
			s.paths = append(s.paths, path)
		}
		return listener, err
	})
	if err == nil { // an inherited one too, since the mode may have changed
		if err = os.Chmod(path, mode); errors.Is(err, fs.ErrNotExist) {
			err = nil // a removed file must not stop an upgrade
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	listener.SetUnlinkOnClose(false) // a successor may be using the file
	return listener, nil
}

func listen[L syscall.Conn](s *Sockets, key string, fresh func() (net.Listener, error)) (L, error) {
	var listener net.Listener
	var err error
	if file := s.inherited[key]; file != nil {
		listener, err = net.FileListener(file)
	} else {
		listener, err = fresh()
	}
	typed, ok := listener.(L)
	if err != nil {
		return typed, err
	}
	if !ok {
		return typed, fmt.Errorf("the inherited socket for %s is of the wrong kind", key)
	}
	if s.open == nil {
		s.open = map[string]syscall.Conn{}
	}
	s.open[key] = typed
	return typed, nil
}

// Own closes the inherited sockets that were not asked for, and makes the files of
// the others ours to remove.
func (s *Sockets) Own() {
	for key, file := range s.inherited {
		if _, ok := s.open[key].(*net.UnixListener); ok {
			_, path, _ := strings.Cut(key, " ")
			s.paths = append(s.paths, path)
		}
		_ = file.Close()
	}
	s.inherited = nil
}

// Close closes every listener. Unless they were handed on, it removes their files.
func (s *Sockets) Close(handedOn bool) {
	if !handedOn {
		for _, path := range s.paths {
			_ = os.Remove(path)
		}
	}
	for _, listener := range s.open {
		if closer, ok := listener.(io.Closer); ok {
			_ = closer.Close()
		}
	}
	s.paths, s.open = nil, nil
}

func clearStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return os.MkdirAll(filepath.Dir(path), 0o755)
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("a file that is not a socket is in the way")
	}
	conn, err := dialUnix(path)
	switch {
	case err == nil:
		_ = conn.Close()
		return ErrInUse
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	default:
		return err
	}
}

func dialUnix(path string) (net.Conn, error) {
	return atSocket(path, func(address string) (net.Conn, error) { return net.Dial("unix", address) })
}

func nobodyListens(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED)
}

// atSocket calls use with an address for path, which on Linux may be of any length.
func atSocket[T io.Closer](path string, use func(address string) (T, error)) (T, error) {
	if len(path) > maxSocketPath && runtime.GOOS == "linux" {
		if dir, err := os.Open(filepath.Dir(path)); err == nil {
			defer func() { _ = dir.Close() }()
			path = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(path))
		}
	}
	return use(path)
}
