package balancer

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestGuestsHeldCallsKeepTheirPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, _ := newPool(1)
		newest, _ := newPool(1)
		last := connect(t, newest, 1)[0]
		follow(t, old, newest)

		type served struct {
			name string
			slot *Slot
		}
		order := make(chan served, 3)
		hold := func(p *Pool, name string) {
			go func() {
				slot, err := p.Take(t.Context(), Want{Need: Held, MaxWait: time.Hour})
				assert.NoError(t, err)
				order <- served{name, slot}
			}()
			time.Sleep(time.Second)
		}
		hold(old, "first")
		hold(old, "second")
		hold(newest, "third")
		assert.Equal(t, []int{2, 3}, []int{newest.OnHoldInGuests(), newest.WaitingByGroup()[""]})

		for _, want := range []string{"first", "second", "third"} {
			last.Release()
			time.Sleep(time.Second)
			require.Len(t, order, 1)
			next := <-order
			require.Equal(t, want, next.name)
			last = next.slot
		}
		last.Release()
		assert.Equal(t, []int{0, 0, 0}, []int{newest.OnHoldInGuests(), newest.Waiting(), newest.Held()})
	})
}

func TestNoSlotIsSetAsideOnAFleetThatHasFailedAHeldCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, fleets := newPool(1, 1)
		newest, _ := newPool(1, 1)
		slots := connect(t, newest, 2)
		follow(t, old, newest)
		go func() { _, _ = old.Take(t.Context(), Want{Need: Held, Tried: fleets[:1], MaxWait: time.Hour}) }()
		time.Sleep(time.Second)
		for _, slot := range slots {
			if slot.Target().Name == fleets[0].Status().Name {
				slot.Release()
			}
		}
		time.Sleep(time.Second)
		assert.Equal(t, []int{1, 1}, []int{newest.OnHoldInGuests(), newest.Held()})
	})
}

func TestSlotSetAsideForAGuestIsFreedWhenItGoes(t *testing.T) {
	newest, _ := newPool(1)
	guest := newest.Guest()
	statement, _ := newest.statement()
	statement.Held = []HeldCalls{{Way: defaultWay, Count: 2}}
	_, err := guest.Exchange(t.Context(), statement)
	require.NoError(t, err)
	assert.Equal(t, []int{0, 2}, []int{newest.Held(), newest.Waiting()}, "not on a fleet that it cannot use")

	statement.Held[0].Fleets = []string{statement.Holdings[0].Fleet}
	_, err = guest.Exchange(t.Context(), statement)
	require.NoError(t, err)
	assert.Equal(t, []int{1, 1}, []int{newest.Held(), newest.Waiting()})
	guest.Close()
	assert.Equal(t, []int{0, 0, 0}, []int{newest.OnHoldInGuests(), newest.Waiting(), newest.Held()})
}

func TestRaisedCapReachesAGuestsHeldCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, theirs := newPool(1)
		probe(theirs[0], passed(16))
		connect(t, old, 1)
		newest, ours := newPool(1)
		probe(ours[0], passed(16))
		follow(t, old, newest)
		served := make(chan error)
		go func() {
			_, err := old.Take(t.Context(), Want{Need: Held, MaxWait: time.Minute})
			served <- err
		}()
		time.Sleep(5 * time.Second)
		require.Equal(t, 1, old.Waiting())

		newest.Configure(targets(2), nil)
		require.NoError(t, <-served)
		assert.Equal(t, []int{2}, loads(newest))
	})
}
