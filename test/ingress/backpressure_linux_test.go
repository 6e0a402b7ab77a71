package ingress

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

const (
	floodSize = 400 << 20
	blockSize = 64 << 10
)

func block(n int64) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint64(nil, uint64(n)), blockSize/8)
}

// flood writes numbered blocks until floodSize or a failure. It returns how many
// had left when the writing stalled, and goes on after that.
func flood(from *end) int64 {
	var sent atomic.Int64
	go func() {
		for ; sent.Load() < floodSize/blockSize; sent.Add(1) {
			if _, err := from.Write(block(sent.Load())); err != nil {
				return
			}
		}
	}()
	for before := int64(0); ; before = sent.Load() {
		if time.Sleep(500 * time.Millisecond); before > 0 && sent.Load() == before {
			return before
		}
	}
}

func TestFloodToACarrierThatReadsNothingCostsNoMemoryAndNoOtherCall(t *testing.T) {
	const resident = "process_resident_memory_bytes"
	lab := newLab(t)
	fleets := newPuppets(lab, "https")
	// With one loop, the two calls are sure to share it.
	p := lab.Start(harness.Launch{Env: patient(fleets.urls[0], nil), Environ: []string{"GOMAXPROCS=1"}})
	otherCarrier, otherFleet := fleets.connect(p)
	carrier, fleet := fleets.connect(p)
	before := p.Metric(resident)

	stalledAt := flood(fleet)
	assert.Less(t, stalledAt*blockSize, int64(floodSize/4), "only the kernel's buffers have filled")
	assert.Less(t, p.Metric(resident)-before, float64(16<<20))
	for range 20 {
		converse(otherCarrier, otherFleet)
	}

	got := make([]byte, blockSize)
	for n := range stalledAt + 100 {
		_, err := io.ReadFull(carrier.reader, got)
		require.NoError(t, err)
		require.True(t, bytes.Equal(block(n), got), "block %d", n)
	}
}

func TestAtMost64KiBAreHeldForAReaderThatStalls(t *testing.T) {
	// Without TLS towards the fleet, the kernel's counts are of relayed bytes.
	fleets := newPuppets(newLab(t), "http")
	p := fleets.serve(nil)
	carrier, fleet := fleets.connect(p)
	flood(carrier)

	var held int64
	harness.Wait(t, "the ingress holds bytes, and reads no more", func() bool {
		read := bytesIn(p)
		held = read - queued(t, fleet.Conn)
		return held > 0 && read == bytesIn(p)
	})
	assert.LessOrEqual(t, held, int64(64<<10))
}

func bytesIn(p *harness.Process) int64 {
	var calls []struct {
		BytesIn int64 `json:"bytes_in"`
	}
	require.NoError(p.T, json.Unmarshal([]byte(p.API(http.MethodGet, "/api/v1/calls", "").Body), &calls))
	require.Len(p.T, calls, 1)
	return calls[0].BytesIn
}

// queued returns the bytes in the kernel's queues at both ends of a loopback connection.
func queued(t *testing.T, conn net.Conn) int64 {
	hex := func(addr net.Addr) string {
		_, port, _ := net.SplitHostPort(addr.String())
		return fmt.Sprintf("0100007F:%04X", number(t, port))
	}
	near, far := hex(conn.LocalAddr()), hex(conn.RemoteAddr())
	table, err := os.ReadFile("/proc/net/tcp")
	require.NoError(t, err)
	sockets := map[string]string{} // the table may repeat or miss a line as it changes
	for line := range strings.Lines(string(table)) {
		if strings.Contains(line, near+" "+far) || strings.Contains(line, far+" "+near) {
			fields := strings.Fields(line)
			sockets[fields[1]] = fields[4]
		}
	}
	if len(sockets) != 2 {
		return floodSize
	}
	var total int64
	for _, queues := range sockets {
		for queue := range strings.SplitSeq(queues, ":") {
			n, err := strconv.ParseInt(queue, 16, 64)
			require.NoError(t, err)
			total += n
		}
	}
	return total
}
