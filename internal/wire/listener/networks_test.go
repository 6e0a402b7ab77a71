package listener

import (
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/test/testenv"
)

func from(addr string) netip.Prefix { return networkOf(&net.TCPAddr{IP: net.ParseIP(addr)}) }

func TestOneMachineIsOneSource(t *testing.T) {
	assert.Equal(t, from("2001:db8::1"), from("2001:db8::ffff:2"))
	assert.NotEqual(t, from("2001:db8::1"), from("2001:db8:0:1::1"))
	assert.NotEqual(t, from("192.0.2.1"), from("192.0.2.2"))
}

func TestTheConnectionToCloseIsTheOldestOfTheLargestSource(t *testing.T) {
	testenv.SeedProperties()
	rapid.Check(t, func(t *rapid.T) {
		s := closable{byNetwork: map[netip.Prefix]*networkConns{}}
		var open []*pendingConn // oldest first
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				c := &pendingConn{network: from(rapid.SampledFrom([]string{"192.0.2.1", "192.0.2.2", "2001:db8::1"}).Draw(t, "from"))}
				s.add(c)
				open = append(open, c)
			},
			"remove": func(t *rapid.T) {
				if i := rapid.IntRange(0, 20).Draw(t, "connection"); i < len(open) {
					s.remove(open[i])
					open = slices.Delete(open, i, i+1)
				}
			},
			"": func(t *rapid.T) {
				counts, most := map[netip.Prefix]int{}, 0
				for _, c := range open {
					counts[c.network]++
					most = max(most, counts[c.network])
				}
				require.Equal(t, len(open), s.size)
				require.Len(t, s.byNetwork, len(counts))
				if most > 0 {
					chosen := s.oldestOfLargest()
					require.Equal(t, most, counts[chosen.network])
					require.Same(t, open[slices.IndexFunc(open, func(c *pendingConn) bool { return c.network == chosen.network })], chosen)
				}
			},
		})
	})
}
