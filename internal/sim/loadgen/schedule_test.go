package loadgen

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCallsAnsweredTogetherAreSpreadOverTheInterval(t *testing.T) {
	t.Parallel()
	c := &carrier{opts: CallOptions{Interval: 20 * time.Millisecond}, epoch: time.Now()}
	now := c.epoch.Add(time.Minute + 7*time.Millisecond)
	var perMillisecond [20]int
	for number := range uint32(200) {
		perMillisecond[c.firstDue(4_000_000_000+number, now).Sub(now).Milliseconds()]++
	}
	for _, calls := range perMillisecond {
		assert.InDelta(t, 10, calls, 2)
	}
}

func TestPacerRingsAnEarlierWakeupThatCameLater(t *testing.T) {
	t.Parallel()
	p := startPacer()
	defer p.stop()
	late, early := &wakeup{ring: make(chan struct{}, 1)}, &wakeup{ring: make(chan struct{}, 1)}
	due := time.Now().Add(5 * time.Millisecond)
	p.schedule(late, due.Add(time.Hour))
	p.schedule(early, due)
	<-early.ring
	assert.False(t, time.Now().Before(due))
	assert.Empty(t, late.ring)
}

func TestReportSaysWhenTheGeneratorFellBehind(t *testing.T) {
	t.Parallel()
	m := NewMeter()
	m.lagged(time.Millisecond)
	assert.False(t, m.Report().FellBehind)
	m.lagged(40 * time.Millisecond)
	assert.True(t, m.Report().FellBehind)
	assert.Contains(t, m.Report().Notes[1], "fell behind: 1% of frames left 40ms")
	m.ResetTimings()
	assert.False(t, m.Report().FellBehind)
}

func TestHistogramRunsFromTheLeastTimeToTheGreatest(t *testing.T) {
	t.Parallel()
	times := newTimings()
	for _, micros := range []int{150, 200, 201, 1900} {
		times.record(time.Duration(micros) * time.Microsecond)
	}
	assert.Equal(t, []Bucket{{0.2, 2}, {0.5, 1}, {1, 0}, {2, 1}}, times.summary().Histogram)
}

func TestWritingAndCheckingAFrameAllocatesNothing(t *testing.T) {
	for _, profile := range []Profile{Plain, Exotel, Twilio} {
		opts, err := CallOptions{URL: "ws://fleet.test", Profile: profile}.resolve()
		require.NoError(t, err)
		s := newScript(&opts, newStamps(profile, opts.FrameSize), 7)
		frame := s.appendFrame(nil, 1000)
		assert.LessOrEqual(t, len(frame), s.stamps.len()+maxEnvelope)
		var intact bool
		assert.Zero(t, testing.AllocsPerRun(10, func() {
			_, intact = s.stamps.check(s.payload(s.appendFrame(frame[:0], 1000)), 7)
		}))
		assert.True(t, intact)
		_, intact = s.stamps.check(s.payload(frame), 8)
		assert.False(t, intact, "another call's frame")
	}
}
