package balancer

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWithNoReportTheCapIsTheCapacity(t *testing.T) {
	sound := Finding{Health: Health{Up: true, Counts: true}, Passed: true, CapIsCapacity: true}
	p, fleets := newPool(20)
	f := fleets[0]
	probe(f, sound)
	all := reserveAll(t, p)
	require.Len(t, all, 20)
	probe(f, sound)
	assert.Empty(t, reserveAll(t, p))

	for _, r := range all[1:] {
		r.End()
	}
	f.BeginProbe()
	all[0].EndFull()
	f.EndProbe(sound)
	probe(f, sound)
	assert.Equal(t, 20, f.Status().Free, "a refusal is forgotten at the next probe")

	lowered := f.Target()
	lowered.Cap = 3
	p.Configure([]Target{lowered}, nil)
	assert.Len(t, reserveAll(t, p), 3, "a lower cap holds before the next probe")

	probe(f, passed(16))
	assert.GreaterOrEqual(t, f.Status().Free, 13, "it reports now, as after a move to another pool")
}
