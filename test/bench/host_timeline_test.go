package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOnlyOneWorkerFreeForTheWholeAttemptCounts(t *testing.T) {
	t.Parallel()
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	early, late := &timeline{}, &timeline{}
	early.record(true, at(0))
	early.record(false, at(4))
	late.record(true, at(6)) // and still is
	workers := timelines{early, late}

	assert.True(t, workers.oneFreeThroughout(span{at(1), at(5)}))
	assert.True(t, workers.oneFreeThroughout(span{at(5), at(9)}))
	assert.False(t, workers.oneFreeThroughout(span{at(3), at(7)}), "one was always free, but not the same one")
	assert.InDelta(t, 40, workers.occupancy(span{at(0), at(10)}), 1e-9)
}
