package balancer

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// reserveAll reserves until it is refused.
func reserveAll(t *testing.T, p *Pool) (all []*Reservation) {
	t.Helper()
	for {
		r, err := p.Reserve(t.Context(), nil, 10*time.Second)
		if err != nil {
			require.ErrorIs(t, err, ErrFull)
			return all
		}
		all = append(all, r)
	}
}

func TestFreeWorkersGiveExactlySoManyReservations(t *testing.T) {
	p, fleets := newPool(1, 1, 1)
	probe(fleets[0], passed(2))
	probe(fleets[1], passed(5))
	all := reserveAll(t, p)
	assert.Len(t, all, 7, "the cap is for inbound calls, and a fleet with no report has no say")
	assert.Same(t, fleets[1], all[2].Fleet())
	probe(fleets[1], passed(5))
	assert.Empty(t, reserveAll(t, p), "a report that predates the calls frees nothing")
}

func TestEndedReservationCountsUntilALaterProbeAnswers(t *testing.T) {
	for available, name := range []string{"used", "unused"} {
		t.Run(name, func(t *testing.T) {
			p, fleets := newPool(16)
			probe(fleets[0], passed(1))
			r := reserveAll(t, p)[0]
			fleets[0].BeginProbe()
			p.Reservation(r.ID()).End()
			fleets[0].EndProbe(passed(1))
			assert.Empty(t, reserveAll(t, p))
			probe(fleets[0], passed(available))
			assert.Len(t, reserveAll(t, p), available)
		})
	}
}

func TestLapsedReservationsFreeOnlyTheWorkersThatTheyLeftUnused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := newPool(16)
		probe(fleets[0], passed(7))
		id := reserveAll(t, p)[0].ID()
		probe(fleets[0], passed(4))
		time.Sleep(11 * time.Second)
		assert.Nil(t, p.Reservation(id))
		assert.Equal(t, 4, fleets[0].Status().Free)
	})
}

func TestCallTakesAReservedWorkerOnlyWhenNoOtherIsFree(t *testing.T) {
	p, fleets := newPool(16, 16, 16)
	probe(fleets[0], passed(0))
	probe(fleets[1], passed(1))
	probe(fleets[2], passed(0))
	require.Len(t, reserveAll(t, p), 1)
	probe(fleets[2], passed(2))
	connect(t, p, 2)
	assert.Equal(t, []int{0, 0, 2}, loads(p))
	connect(t, p, 1)
	assert.Equal(t, []int{0, 1, 2}, loads(p))
}

func TestProbeWithNoReportFreesNoEndedReservation(t *testing.T) {
	p, fleets := newPool(16)
	probe(fleets[0], passed(1))
	reserveAll(t, p)[0].End()
	probe(fleets[0], Finding{Health: Health{Up: true}})
	assert.Zero(t, fleets[0].Status().Free)
}

func TestRefusalShowsThatAReservedWorkerIsInUse(t *testing.T) {
	p, fleets := newPool(16, 16)
	probe(fleets[0], passed(0))
	probe(fleets[1], passed(2))
	connect(t, p, 1)
	probe(fleets[0], passed(1))
	require.Len(t, reserveAll(t, p), 2)
	refused := connect(t, p, 1)[0]
	require.Same(t, fleets[0], refused.Fleet())
	refused.ReleaseFull()
	assert.Same(t, fleets[1], connect(t, p, 1)[0].Fleet())
}
