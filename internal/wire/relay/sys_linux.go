package relay

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls are made raw: the scheduler is not told, and does not wake its
// monitor thread for each frame.

func receive(fd int, p []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM,
		uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	return int(n), errno
}

func send(fd int, p []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO,
		uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	return int(n), errno
}

func readyEvents(epoll int, events []unix.EpollEvent, wait time.Duration) []unix.EpollEvent {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT,
		uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), uintptr(wait.Milliseconds()), 0, 0)
	if errno != 0 {
		return nil
	}
	return events[:n]
}

// inspectSocket asks the kernel about a TCP peer. TCP_USER_TIMEOUT would be
// simpler, but it also cuts off a live peer that has merely stopped reading.
func inspectSocket(fd int) condition {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return condition{hungUp: peerClosed(fd)} // a Unix socket, whose peer cannot vanish
	}
	if info.State == unix.BPF_TCP_CLOSE {
		return condition{hungUp: true, vanished: true}
	}
	unheard := time.Duration(min(info.Last_ack_recv, info.Last_data_recv)) * time.Millisecond
	// A peer with a full window still answers each probe, however rare they get.
	ignoresResends := info.Retransmits > 1 && info.Unacked > 0
	ignoring := info.Probes > 1 || ignoresResends
	return condition{
		owed:     info.Notsent_bytes > 0 || info.Unacked > 0,
		hungUp:   peerClosed(fd),
		vanished: ignoring && unheard >= vanishAfter,
	}
}

// measureSocket returns nil for what is not a TCP socket.
func measureSocket(fd int) *TCP {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return nil
	}
	// A peer that does not read acknowledges late, and so draws needless resends.
	lost := max(int(info.Total_retrans)-int(info.Dsack_dups), 0)
	return &TCP{
		RTT:         time.Duration(info.Rtt) * time.Microsecond,
		Retransmits: lost,
		windowFull:  time.Duration(info.Rwnd_limited) * time.Microsecond,
	}
}

func peerClosed(fd int) bool {
	watched := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
	for {
		if n, err := unix.Poll(watched, 0); err != unix.EINTR {
			return n > 0
		}
	}
}
