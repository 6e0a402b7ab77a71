// Package ingress tests the way of a call through the built binary.
package ingress

import (
	"testing"

	"callgate/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// never is a timeout or an interval that no test reaches.
const never = "10m"

func newLab(t *testing.T) *harness.Lab {
	t.Helper()
	t.Parallel()
	return harness.NewLab(t)
}

// serve starts an ingress that a busy machine cannot time out, unless env says otherwise.
func serve(lab *harness.Lab, fleets string, env harness.Env) *harness.Process {
	lab.T.Helper()
	return lab.Serve(patient(fleets, env))
}

func patient(fleets string, env harness.Env) harness.Env {
	settings := harness.Env{"FLEETS": fleets, "CONNECT_TIMEOUT": never, "RESPONSE_TIMEOUT": never, "HEDGE_AFTER": never}
	for name, value := range env {
		settings[name] = value
	}
	return settings
}

// awaitEnded waits for the lines of exactly n calls in the log.
func awaitEnded(p *harness.Process, n int) (lines []harness.Line) {
	p.T.Helper()
	harness.Wait(p.T, "the calls are logged", func() bool {
		lines = p.Logged("call ended")
		return len(lines) == n
	})
	return lines
}

func awaitWaiting(p *harness.Process, n int) {
	p.T.Helper()
	harness.Wait(p.T, "the queue has its length", func() bool { return p.Metric("callgate_queue_length") == float64(n) })
}

func awaitHealth(p *harness.Process, health, reason string) {
	p.T.Helper()
	p.AwaitFleet("fleet1", "is "+health+" "+reason, func(view harness.FleetView) bool {
		return view.Health == health && view.Reason == reason
	})
}
