package lifecycle

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func TestSystemdHearsOfReadinessAndOfTheNewMainProcess(t *testing.T) {
	t.Parallel()
	for name, invocation := range map[string]string{"socket alone": "", "as a service": "0123456789abcdef"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := harness.NewLab(t)
			path := filepath.Join(lab.Dir, "notify")
			socket, err := net.ListenPacket("unixgram", path)
			require.NoError(t, err)
			defer socket.Close()
			hear := func() string {
				message := make([]byte, 256)
				require.NoError(t, socket.SetDeadline(time.Now().Add(harness.Patience)))
				n, _, err := socket.ReadFrom(message)
				require.NoError(t, err)
				return string(message[:n])
			}

			_, list := lab.Fleets(1)
			p := lab.Start(harness.Launch{
				Env: harness.Env{"FLEETS": list}, Environ: []string{"NOTIFY_SOCKET=" + path, "INVOCATION_ID=" + invocation},
			})
			assert.Equal(t, "READY=1", hear())
			call := p.Call()

			lab.Write("ca.pem", "not a certificate")
			assert.Contains(t, p.Run("upgrade").Stderr, "ca.pem") // of which systemd hears nothing
			require.NoError(t, lab.CA.WriteFile(lab.CAFile))
			for range 2 {
				p.Upgrade()
				assert.Equal(t, fmt.Sprintf("MAINPID=%d\nREADY=1", p.PID()), hear())
			}
			if invocation != "" { // the service manager, here this test, must be the parent
				status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
				require.NoError(t, err)
				assert.Contains(t, string(status), fmt.Sprintf("\nPPid:\t%d\n", os.Getpid()))
			}

			p.Signal(syscall.SIGTERM)
			assert.Equal(t, "STOPPING=1", hear())
			harness.HangUpWhole(t, call)
			awaitExit(t, p.PIDs()...)
		})
	}
}
