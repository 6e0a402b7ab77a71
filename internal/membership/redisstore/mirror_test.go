package redisstore

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/balancer"
)

func newMirror() *mirror { return &newLedger(&Store{}, nil, "us").mirror }

func holding(east, fleet1 int) balancer.Statement {
	return balancer.Statement{Holdings: []balancer.Holding{
		{Fleet: "east", ID: "a:443", Calls: east}, {Fleet: "fleet1", ID: "b:443", Numbered: true, Calls: fleet1},
	}}
}

func TestOnlyChangesAreSentUntilRedisIsInDoubt(t *testing.T) {
	m, fleets := newMirror(), ourFleets()
	assert.Len(t, m.amend(fleets, holding(1, 2)).Calls, 2)

	granted := holding(1, 2)
	granted.Requests = []balancer.Request{{Fleet: "east"}, {Fleet: "fleet1"}}
	assert.Equal(t, []bool{true, false}, m.accept(7, fleets, granted, ledgerReply{Verdicts: "yn"}).Granted)
	next := m.amend(fleets, holding(2, 3))
	assert.Equal(t, int64(7), next.Base)
	assert.Equal(t, []fleetCalls{{fleets.key("fleet1"), 3}}, next.Calls, "Redis has counted the slot that it granted")

	shorter := balancer.Statement{Holdings: holding(2, 0).Holdings[:1]}
	assert.Equal(t, []fleetKey{fleets.key("fleet1")}, m.amend(indexFleets(shorter.Holdings), shorter).Gone)

	m.doubt()
	whole := m.amend(fleets, holding(2, 3))
	assert.Zero(t, whole.Base)
	assert.Len(t, whole.Calls, 2)
}

func TestOthersCallsOutlastALossUntilTheyCanBeWrittenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, fleets := newMirror(), ourFleets()
		others := func(peers map[string]peerKeys) map[string]int {
			return m.accept(1, fleets, holding(0, 0), ledgerReply{Peers: peers}).Others
		}
		assert.Equal(t, map[string]int{"east": 3}, others(map[string]peerKeys{"them": {Revision: "1", Fields: []string{"east", "3"}}}))
		m.doubt()
		assert.Equal(t, map[string]int{"east": 3}, others(map[string]peerKeys{}))
		time.Sleep(writeBackTime + time.Millisecond)
		assert.Empty(t, others(map[string]peerKeys{}))
	})
}

func TestBookingKeepsItsFirstExpiryAndStaysEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, fleets, began := newMirror(), ourFleets(), time.Now()
		hear := func(left time.Duration, ended bool) []balancer.Booking {
			news := map[string]booking{"id": {fleetKey: fleets.key("east"), Left: left.Milliseconds(), Ended: ended}}
			return m.accept(1, fleets, holding(0, 0), ledgerReply{Bookings: news}).Bookings
		}
		hear(time.Second, true)
		assert.Equal(t, []balancer.Booking{{ID: "id", Fleet: "east", Expires: began.Add(time.Second), Ended: true}}, hear(time.Minute, false))
		time.Sleep(time.Second)
		assert.Empty(t, hear(time.Minute, false))
	})
}
