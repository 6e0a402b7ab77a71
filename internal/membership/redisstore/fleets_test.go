package redisstore

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/balancer"
)

// ourFleets has one fleet with a written name, and one that is only numbered.
func ourFleets() *fleetIndex {
	return indexFleets([]balancer.Holding{{Fleet: "east", ID: "a:443"}, {Fleet: "fleet1", ID: "b:443", Numbered: true}})
}

func TestAnotherIngressMeansOurFleetByAddressThenByWrittenName(t *testing.T) {
	for name, test := range map[string]struct {
		theirs fleetKey
		want   string
	}{
		"the same address":            {fleetKey{Name: "other", Address: "a:443", Written: true}, "east"},
		"an address before a name":    {fleetKey{Name: "east", Address: "b:443", Written: true}, "fleet1"},
		"a name that both wrote":      {fleetKey{Name: "east", Address: "private:443", Written: true}, "east"},
		"a name that only they wrote": {fleetKey{Name: "fleet1", Address: "c:443", Written: true}, ""},
		"the same number":             {fleetKey{Name: "fleet1", Address: "c:443"}, ""},
		"a name with no address":      {fleetKey{Name: "fleet1"}, "fleet1"},
	} {
		assert.Equal(t, test.want, ourFleets().name(test.theirs), name)
	}
}

func TestPeersCallsCountOnceOnTheFleetThatTheyMean(t *testing.T) {
	for name, test := range map[string]struct {
		fields       []string
		east, fleet1 int
	}{
		"names alone":                  {[]string{"east", "3", "fleet1", "2"}, 3, 2},
		"addresses before names":       {[]string{"@", "0", "east", "9", "@a:443", "3", "@b:443", "2"}, 3, 2},
		"another address behind east":  {[]string{"@", "0", "=east", "private:443", "@private:443", "4"}, 4, 0},
		"their east is our fleet1":     {[]string{"@", "0", "=east", "b:443", "@b:443", "4"}, 0, 4},
		"their fleet1 is not ours":     {[]string{"@", "0", "fleet1", "4", "@c:443", "4"}, 0, 0},
		"a value that is not a number": {[]string{"east", "many"}, 0, 0},
	} {
		fleets, peer := ourFleets(), peerKeys{Fields: test.fields}.parse()
		got := []int{peer.callsOn(fleets.key("east"), fleets), peer.callsOn(fleets.key("fleet1"), fleets)}
		assert.Equal(t, []int{test.east, test.fleet1}, got, name)
	}
}
