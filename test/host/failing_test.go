package host_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestCallsPassAWorkerThatFailsThem(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]fleetsim.Fault{"502": {Status: 502}, "silent": {Hang: true}, "1011": {CloseCode: 1011}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newHost(t, 5, harness.Env{"RESCUE": "true", "HEDGE_AFTER": "1s"})
			m.workers[0].SetFault(fault)
			harness.Wait(t, "the worker is found out", func() bool {
				harness.HangUpWhole(t, m.Call())
				m.AwaitCalls(0)
				return m.workers[0].Counters().Faulted >= 3 && len(m.Logged("worker is failing calls")) > 0
			})
		})
	}
}

func TestSlowPostIsNeitherHedgedNorRetried(t *testing.T) {
	t.Parallel()
	m := newHost(t, 2, harness.Env{"RESCUE": "true", "HEDGE_AFTER": "10ms"})
	m.workers[0].SetFault(fleetsim.Fault{Delay: 300 * time.Millisecond})
	assert.Equal(t, http.StatusOK, m.post("/attach").Status)
	assert.Equal(t, 1, m.totals().Posts["/attach"])
}

func TestWorkerThatFailsItsPostsIsFoundOut(t *testing.T) {
	t.Parallel()
	m := newHost(t, 2, nil)
	m.workers[0].SetFault(fleetsim.Fault{Status: http.StatusInternalServerError})
	harness.Wait(t, "the worker is found out", func() bool {
		m.post("/attach")
		m.workers[1].Free(1)
		if len(m.Logged("worker is failing calls")) > 0 {
			return true
		}
		harness.Wait(t, "both workers are idle", func() bool { return m.Views()[0].Free+m.Views()[1].Free == 2 })
		return false
	})
	m.awaitAvailable(1) // as the other one works
	assert.Equal(t, "500 Internal Server Error", m.Logged("worker is failing calls")[0]["reason"])
}
