package testenv

import (
	"errors"
	"net"
	"os"
	"syscall"
	"time"
)

// Blackhole makes a loopback address drop the packets of new connections, with no
// firewall: it listens there with a backlog that is full. Call stop to end that.
func Blackhole(addr string) (stop func(), err error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	var waiting []net.Conn
	stop = func() {
		_ = listener.Close()
		for _, conn := range waiting {
			_ = conn.Close()
		}
	}
	raw, err := listener.(*net.TCPListener).SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { _ = syscall.Listen(int(fd), 0) }) // the loop below checks it
	}
	for err == nil && len(waiting) < 8 {
		var conn net.Conn
		if conn, err = net.DialTimeout("tcp", addr, 200*time.Millisecond); err == nil {
			waiting = append(waiting, conn)
		}
	}
	if !os.IsTimeout(err) {
		stop()
		return nil, errors.Join(errors.New("a full backlog does not drop packets here"), err)
	}
	return stop, nil
}
