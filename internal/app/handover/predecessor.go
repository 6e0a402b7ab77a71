package handover

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
)

const (
	// inheritanceVariable lists the sockets that follow the channel's descriptor.
	inheritanceVariable = "_CALLGATE_HANDOVER"
	channelDescriptor   = 3
)

// Predecessor is the process that started this one in order to hand over to it.
type Predecessor struct{ channel *channel }

// Inherit returns what this process was started with: no sockets and a nil
// predecessor, unless it is an upgrade.
func Inherit() (*Sockets, *Predecessor, error) {
	listed, ok := os.LookupEnv(inheritanceVariable)
	if !ok {
		return &Sockets{}, nil, nil
	}
	var keys []string
	if err := errors.Join(json.Unmarshal([]byte(listed), &keys), os.Unsetenv(inheritanceVariable)); err != nil {
		return nil, nil, fmt.Errorf("%s: %w", inheritanceVariable, err)
	}
	sockets := &Sockets{inherited: map[string]*os.File{}}
	for i, key := range keys {
		fd := channelDescriptor + 1 + i
		syscall.CloseOnExec(fd)
		sockets.inherited[key] = os.NewFile(uintptr(fd), key)
	}
	channel, err := channelOn(channelDescriptor)
	if err != nil {
		return nil, nil, fmt.Errorf("reaching the old process: %w", err)
	}
	return sockets, &Predecessor{channel}, nil
}

// channelOn takes over fd.
func channelOn(fd int) (*channel, error) {
	file := os.NewFile(uintptr(fd), "handover")
	defer func() { _ = file.Close() }()
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	return newChannel(conn), nil
}

// TakeOver says that this process has checked all that it can without taking over.
// The predecessor then stops writing the state, and answers with its snapshot.
func (p *Predecessor) TakeOver(knownSettings []string) (*Snapshot, error) {
	if err := p.channel.send(message{Prepared: true, Settings: knownSettings}); err != nil {
		return nil, err
	}
	m, err := p.channel.receive(takeOverTimeout)
	if err == nil && m.Snapshot == nil {
		err = errors.New("it sent no snapshot")
	}
	if err != nil {
		return nil, fmt.Errorf("taking over from the old process: %w", err)
	}
	return m.Snapshot, nil
}

// Report says that this process accepts on every listener, or why it never will.
func (p *Predecessor) Report(failure error) {
	defer p.channel.close()
	m := message{Accepting: true}
	if failure != nil {
		m = message{Error: failure.Error()}
	}
	_ = p.channel.send(m) // if it has died, we are all the more needed
}

// inherits reports whether a socket for purpose was passed, and whether for address.
func (s *Sockets) inherits(purpose, address string) (passed, same bool) {
	for key := range s.inherited {
		if was, ok := strings.CutPrefix(key, purpose+" "); ok {
			return true, was == address
		}
	}
	return false, false
}
