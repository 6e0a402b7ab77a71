package history_test

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"callgate/test/testenv"
)

// link is a network that a scene can make slow or lossy. It is a TUN device that swaps the
// two addresses of each packet, so what is sent to its far address arrives at its near one.
type link struct {
	delay atomic.Int64 // each way, in nanoseconds
	lose  atomic.Int64 // of the next packets that carry data
	down  atomic.Bool
}

const nearAddress, farAddress = "192.0.2.1", "192.0.2.2"

// newLink moves the calling goroutine, and the programs that it starts, to a network
// namespace of their own. Its thread ends with it.
func newLink(t *testing.T) *link {
	ip := testenv.Program(t, "ip")
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		testenv.Missing(t, "making a network namespace needs root: "+err.Error())
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		testenv.Missing(t, "there is no TUN device: "+err.Error())
	}
	request, err := unix.NewIfreq("far")
	require.NoError(t, err)
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	require.NoError(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	device := os.NewFile(uintptr(fd), "far")
	t.Cleanup(func() { _ = device.Close() })

	configure := exec.Command(ip, "-batch", "-")
	configure.Stdin = bytes.NewBufferString("link set lo up\nlink set far up\naddress add " + nearAddress + "/24 dev far\n")
	out, err := configure.CombinedOutput()
	require.NoError(t, err, "%s", out)
	l := &link{}
	go l.carry(device)
	return l
}

// listen returns a listener, and its address by way of the link.
func (l *link) listen(t *testing.T) (net.Listener, string) {
	listener, err := net.Listen("tcp", nearAddress+":0")
	require.NoError(t, err)
	return listener, fmt.Sprint(farAddress, ":", listener.Addr().(*net.TCPAddr).Port)
}

func (l *link) carry(device *os.File) {
	type onItsWay struct {
		packet []byte
		due    time.Time
	}
	const longestHeaders = 80
	queue := make(chan onItsWay, 4096)
	defer close(queue)
	go func() {
		for next := range queue {
			time.Sleep(time.Until(next.due))
			_, _ = device.Write(next.packet)
		}
	}()
	for count := 0; ; count++ {
		packet := make([]byte, 1500)
		n, err := device.Read(packet)
		if err != nil {
			return
		}
		// Never two in a row, as each further loss of one packet doubles the wait for it.
		lost := n > longestHeaders && count%3 == 0 && l.lose.Add(-1) >= 0
		if isIPv4 := packet[0]>>4 == 4; isIPv4 && !lost && !l.down.Load() {
			from, to := (*[4]byte)(packet[12:]), (*[4]byte)(packet[16:])
			*from, *to = *to, *from // which changes no checksum
			queue <- onItsWay{packet[:n], time.Now().Add(time.Duration(l.delay.Load()))}
		}
	}
}
