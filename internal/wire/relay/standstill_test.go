package relay

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestPulseCountsOnlyTheTimeInWhichTheProcessDidNotRun(t *testing.T) {
	const s = time.Second
	var p pulse
	for now := time.Duration(0); now <= 10*s; now += s / 2 {
		p.beat(now)
	}
	assert.Zero(t, p.stoodStill(0, 10*s), "beats that are a little late")
	assert.Equal(t, 3*s, p.stoodStill(0, 13*s), "before the next beat")
	p.beat(13 * s)
	assert.Equal(t, 3*s, p.stoodStill(0, 13*s+s/2), "and not twice after it")
	assert.Equal(t, 2*s, p.stoodStill(11*s, 13*s))
	assert.Equal(t, 4*s, p.ran(6*s, 13*s))
	assert.Zero(t, p.stoodStill(2*s, 9*s))

	for i := range 1000 {
		p.beat(time.Duration(20+2*i) * s)
	}
	assert.Len(t, p.latest.Load().standstills, maxStandstills)
}
