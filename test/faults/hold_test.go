//go:build linux

package faults

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/test/harness"
	"callgate/test/testenv/wspeer"
)

func TestMoreCallsToHoldThanTheQueueTakes(t *testing.T) {
	const limit, offered = 1024, 1100
	r := newRig(t, harness.Launch{Env: harness.Env{"HOLD": "10m"}})
	r.setState("fleet1", "drain")
	var opening strings.Builder
	writer := wspeer.New(t, struct {
		io.Reader
		io.Writer
	}{nil, &opening}, true, 0)
	assert.NoError(t, writer.WriteJSON(map[string]string{"event": "start", "streamSid": "MZ1"}))

	var refused atomic.Int64
	held := make(chan *carrier, offered)
	repeat(offered, func() bool {
		c, err := r.request("bot", "")
		if !assert.NoError(t, err) {
			return false
		}
		t.Cleanup(func() { c.Close() })
		response, err := http.ReadResponse(c.reader, nil)
		if err == nil && response.StatusCode == http.StatusServiceUnavailable {
			refused.Add(1)
			return true
		}
		held <- c
		_, _ = io.WriteString(c, opening.String()) // or nothing is played
		_, err = c.reader.ReadByte()
		return assert.NoError(t, err)
	})
	assert.EqualValues(t, offered-limit, refused.Load())
	assert.EqualValues(t, limit, r.Metric("callgate_held_calls"))

	close(held)
	for c := range held {
		c.Close()
	}
	harness.Wait(t, "no call is held", func() bool { return r.Metric("callgate_held_calls") == 0 })
	r.finish(144)
}
