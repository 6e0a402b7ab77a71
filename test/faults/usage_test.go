//go:build linux

package faults

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// usage is what the newest process holds at one moment.
type usage [4]float64

const (
	resident = iota
	heapGoal // which follows the live heap, and not the garbage
	goroutines
	descriptors
)

func (u usage) String() string {
	return fmt.Sprintf("[%.1f MiB resident, %.1f MiB heap goal, %.0f goroutines, %.0f descriptors]",
		u[resident]/mib, u[heapGoal]/mib, u[goroutines], u[descriptors])
}

func (s *soak) measure() (u usage) {
	metrics := s.API(http.MethodGet, "/metrics", "").Body
	for i, name := range [...]string{
		resident: "process_resident_memory_bytes", heapGoal: "go_memstats_next_gc_bytes",
		goroutines: "go_goroutines", descriptors: "process_open_fds",
	} {
		_, rest, _ := strings.Cut(metrics, "\n"+name+" ")
		_, err := fmt.Sscan(rest, &u[i])
		require.NoError(s.T, err, name)
	}
	return u
}

func median(samples []usage) (u usage) {
	for i := range u {
		var values []float64
		for _, sample := range samples {
			values = append(values, sample[i])
		}
		slices.Sort(values)
		u[i] = values[len(values)/2]
	}
	return u
}

// requireFlat compares the last fifth of one process's samples with the second. In
// the first it warms up, and old processes still carry some of the calls.
func requireFlat(t *testing.T, samples []usage, callers int) {
	t.Helper()
	var fifths [5]usage
	for i := range fifths {
		fifths[i] = median(samples[i*len(samples)/5 : (i+1)*len(samples)/5])
		t.Logf("fifth %d of the last process's life: %v", i+1, fifths[i])
	}
	early, late := fifths[1], fifths[4]
	// How many callers are in set-up, and so what they hold, varies from moment to moment.
	assert.LessOrEqual(t, late[goroutines], early[goroutines]+float64(2*callers)+4, "goroutines")
	assert.LessOrEqual(t, late[descriptors], early[descriptors]+float64(callers)+4, "descriptors")
	assert.LessOrEqual(t, late[heapGoal], early[heapGoal]+3*mib, "heap goal")
	if !harness.Racing() {
		assert.LessOrEqual(t, late[resident], early[resident]+6*mib, "resident memory")
	}
}
