package main

import (
	"slices"
	"sync"
	"time"
)

// A span is a stretch of time.
type span struct{ from, to time.Time }

func (s span) overlap(other span) time.Duration {
	from := slices.MaxFunc([]time.Time{s.from, other.from}, time.Time.Compare)
	to := slices.MinFunc([]time.Time{s.to, other.to}, time.Time.Compare)
	return max(to.Sub(from), 0)
}

// A timeline is when one worker was busy, by its own account.
type timeline struct {
	mu   sync.Mutex
	jobs []span
}

// record notes that the worker was taken or freed at the given time.
func (t *timeline) record(busy bool, at time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if busy {
		t.jobs = append(t.jobs, span{at, at.Add(24 * time.Hour)})
	} else if last := len(t.jobs) - 1; last >= 0 && t.jobs[last].to.After(at) {
		t.jobs[last].to = at
	}
}

// busyDuring returns how much of s the worker was busy for.
func (t *timeline) busyDuring(s span) (total time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, job := range t.jobs {
		total += job.overlap(s)
	}
	return total
}

type timelines []*timeline

// oneFreeThroughout reports whether some one worker was free for the whole of s.
func (all timelines) oneFreeThroughout(s span) bool {
	return slices.ContainsFunc(all, func(t *timeline) bool { return t.busyDuring(s) == 0 })
}

// occupancy returns the percentage of the workers' time in s that they were busy for.
func (all timelines) occupancy(s span) float64 {
	var busy time.Duration
	for _, t := range all {
		busy += t.busyDuring(s)
	}
	return 100 * float64(busy) / float64(len(all)) / float64(s.to.Sub(s.from))
}
