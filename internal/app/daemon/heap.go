package daemon

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// The heap may grow by a quarter between collections, and by at least this much.
const (
	growthPercent = 25
	minGrowth     = 4 << 20
	// Above this it may grow by half, as collecting so much so often would take a fifth of the CPU.
	largeHeap = 32 << 20
)

// paceCollector never returns, unless GOGC is set. The heap is mostly calls, which
// last for minutes and make next to no garbage, so letting it double would waste
// half of their memory. A fixed low GOGC would collect a small heap far too often.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live, percent := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, 100
	for range time.Tick(time.Second) {
		metrics.Read(live)
		// Changing it stops the world for a moment, so it moves in steps.
		size := live[0].Value.Uint64()
		steps := 100 * minGrowth / max(size, minGrowth) / growthPercent
		if size > largeHeap {
			steps = 2
		}
		if wanted := growthPercent * int(max(steps, 1)); wanted != percent {
			percent = wanted
			debug.SetGCPercent(percent)
		}
	}
}
