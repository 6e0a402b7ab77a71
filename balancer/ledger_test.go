package balancer

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// follow makes newest the ledger of p.
func follow(t *testing.T, p, newest *Pool) *Guest {
	guest := newest.Guest()
	p.Share(guest)
	t.Cleanup(func() { p.Share(nil) })
	synctest.Wait()
	return guest
}

func TestGuestsCallsCountAgainstTheCap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, _ := newPool(4)
		held := connect(t, old, 3)
		newest, fleets := newPool(4)
		guest := follow(t, old, newest)
		assert.Equal(t, 3, fleets[0].Status().Guests)

		connect(t, newest, 1)
		late := startClaim(old)
		require.True(t, late.waiting(), "though the old pool had not heard of the fourth call")
		held[0].Release()
		require.False(t, late.waiting())
		require.NoError(t, late.err)
		assert.Equal(t, []int{4}, loads(newest))

		old.Share(nil)
		guest.Close()
		assert.Equal(t, []int{1}, loads(newest))
	})
}

func TestDrainReachesAGuest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, _ := newPool(4, 4)
		newest, _ := newPool(4, 4)
		follow(t, old, newest)
		drained := targets(4, 4)
		drained[0].State = Drain
		newest.Configure(drained, nil)
		connect(t, old, 3)
		assert.Equal(t, []int{0, 3}, loads(newest))
	})
}

func TestGuestsCallsOnADroppedFleetStillShow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, _ := newPool(4, 4)
		connect(t, old, 4)
		newest, _ := newPool(4)
		follow(t, old, newest)
		assert.Equal(t, []int{2, 2}, loads(newest))
		assert.True(t, newest.Snapshot()[1].Removed)
	})
}

func TestPoolsShareReservations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, theirs := newPool(16)
		newest, ours := newPool(16)
		probe(theirs[0], passed(3))
		probe(ours[0], passed(3))
		_, err := old.Reserve(t.Context(), nil, time.Minute)
		require.NoError(t, err)
		follow(t, old, newest)
		assert.Len(t, reserveAll(t, newest), 2)
		assert.Empty(t, reserveAll(t, old))
	})
}

type flakyLedger struct {
	Ledger
	down atomic.Bool
}

func (l *flakyLedger) Exchange(ctx context.Context, s Statement) (Reply, error) {
	if l.down.Load() {
		return Reply{}, errors.New("down")
	}
	return l.Ledger.Exchange(ctx, s)
}

func TestFailingLedgerIsNeverInTheWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		others, _ := newPool(16)
		connect(t, others, 10)
		p, fleets := newPool(16)
		ledger := &flakyLedger{Ledger: others.Guest()}
		p.Share(ledger)
		defer p.Share(nil)
		synctest.Wait()
		probe(fleets[0], passed(6))

		ledger.down.Store(true)
		connect(t, p, 2)
		assert.Equal(t, 10, fleets[0].Status().Foreign, "one failure throws nothing away")
		time.Sleep(2 * staleAfter)
		assert.Equal(t, []int{2}, loads(p))
		assert.Equal(t, 4, fleets[0].Status().Free)

		ledger.down.Store(false)
		time.Sleep(2 * refreshInterval)
		assert.Equal(t, []int{12}, loads(p))
		assert.Equal(t, []int{12}, loads(others), "the calls made meanwhile are written back")
		assert.Equal(t, 4, fleets[0].Status().Free)
	})
}

func TestCallsNeverPassToAFleetThatOnlyHasTheirNumber(t *testing.T) {
	first := Target{Name: "fleet1", Numbered: true, URL: "https://first", Cap: 4, State: Ready}
	second := first
	second.URL = "https://second"
	p := &Pool{}
	p.Configure([]Target{first}, nil)
	connect(t, p, 1)

	p.Configure([]Target{second}, nil)
	defer p.Guest(Holding{Fleet: "fleet1", URL: "https://third", Calls: 2}).Close()
	defer p.Guest(Holding{Fleet: "fleet1", URL: "https://fourth", Calls: 3}).Close()
	assert.Equal(t, []int{0, 1, 2, 3}, loads(p))

	third := Target{Name: "fleet3", Numbered: true, URL: "https://third", Cap: 4, State: Ready}
	first.Name = "fleet2"
	p.Configure([]Target{second, first, third}, nil)
	assert.Equal(t, []int{0, 1, 2, 3}, loads(p), "they count when their own fleets return")
}

// stubborn refuses everything, and gives no reason.
type stubborn struct{ asked atomic.Int64 }

func (s *stubborn) Exchange(_ context.Context, statement Statement) (Reply, error) {
	s.asked.Add(int64(len(statement.Requests)))
	return Reply{Granted: make([]bool, len(statement.Requests))}, nil
}

func TestLedgerThatRefusesWithoutCauseHoldsNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := newPool(1)
		probe(fleets[0], passed(2))
		ledger := &stubborn{}
		p.Share(ledger)
		defer p.Share(nil)

		connect(t, p, 1)
		_, err := p.Reserve(t.Context(), nil, time.Minute)
		require.NoError(t, err)
		assert.EqualValues(t, 2*maxUnexplained, ledger.asked.Load())
		assert.EqualValues(t, 2, p.Disagreements())
		_, err = p.Claim(t.Context(), nil, 0)
		assert.ErrorIs(t, err, ErrFull, "the cap still holds")
	})
}

// othersCalls is a ledger in which other processes have this many calls on the first fleet.
type othersCalls struct{ atomic.Int64 }

func (l *othersCalls) Exchange(context.Context, Statement) (Reply, error) {
	return Reply{Others: map[string]int{"fleet1": int(l.Load())}}, nil
}

func TestOthersCallCountsOnceIfAReportShowsItBeforeTheLedger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, fleets := newPool(16)
		f, others := fleets[0], &othersCalls{}
		p.Share(others)
		defer p.Share(nil)
		probe(f, passed(4))
		expect := func(free int, about string) {
			time.Sleep(3 * refreshInterval)
			synctest.Wait()
			assert.Equal(t, free, f.Status().Free, about)
		}
		expect(4, "at first")
		others.Store(3)
		probe(f, passed(1))
		expect(1, "three have begun")
		others.Store(1)
		probe(f, passed(3))
		expect(3, "two have ended")
		probe(f, passed(2))
		expect(2, "one bypasses us")
		others.Store(2)
		expect(1, "a later one is another call")
	})
}
