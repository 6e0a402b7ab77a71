package discovery

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/fleet"
	"callgate/test/testenv/nameserver"
)

type rig struct {
	*Finder
	t     *testing.T
	names *nameserver.Server
	log   *strings.Builder
}

func newRig(t *testing.T) rig {
	t.Parallel()
	r := rig{t: t, names: nameserver.Start(t), log: new(strings.Builder)}
	r.Finder = New(r.names.Addr, 0, slog.New(slog.NewTextHandler(r.log, nil)))
	return r
}

func (r rig) parse(list string) []fleet.Spec {
	specs, _, err := fleet.ParseList(list, "LIST")
	require.NoError(r.t, err)
	return specs
}

// load returns each fleet as its name and the name that it is verified by.
func (r rig) load(list string) (found []string) {
	require.NoError(r.t, r.Load(r.t.Context(), r.parse(list), func(fleets []fleet.Spec) error {
		found = describe(fleets)
		return nil
	}))
	return found
}

func describe(fleets []fleet.Spec) (all []string) {
	for _, f := range fleets {
		all = append(all, f.Name+" "+f.Host())
	}
	return all
}

func TestEachAddressIsAFleetWhateverTheOrderOfTheAnswer(t *testing.T) {
	r := newRig(t)
	const list = "first=a.test,dns+https://bots.test:8443,last=z.test"
	want := []string{"first a.test", "bots-127.0.0.2:8443 bots.test", "bots-127.0.0.3:8443 bots.test", "bots-::1:8443 bots.test", "last z.test"}
	r.names.Set("bots.test", "127.0.0.3", "::1", "127.0.0.2")
	assert.Equal(t, want, r.load(list))
	r.names.Set("bots.test", "127.0.0.2", "127.0.0.2", "127.0.0.3", "::1")
	assert.Equal(t, want, r.load(list))
	r.names.Set("bots.test", "127.0.0.3")
	assert.Equal(t, []string{want[0], want[2], want[4]}, r.load(list))
	assert.Empty(t, r.Problems())
}

func TestEachSRVTargetGivesItsAddresses(t *testing.T) {
	r := newRig(t)
	const list = "dnssrv+https://_wss._tcp.bots.test"
	a, b := net.SRV{Target: "a.bots.test", Port: 9001}, net.SRV{Target: "b.bots.test", Port: 9002}
	r.names.SetSRV("_wss._tcp.bots.test", b, a)
	r.names.Set(a.Target, "127.0.0.2")
	r.names.Set(b.Target, "127.0.0.3")
	assert.Equal(t, []string{"bots-127.0.0.2:9001 a.bots.test", "bots-127.0.0.3:9002 b.bots.test"}, r.load(list))

	r.names.Set(a.Target)
	r.names.Set(b.Target, "127.0.0.4")
	assert.Equal(t, []string{"bots-127.0.0.2:9001 a.bots.test", "bots-127.0.0.4:9002 b.bots.test"}, r.load(list),
		"a target that does not resolve keeps its address, and holds up no other")

	r.names.SetSRV("_wss._tcp.bots.test", b)
	assert.Equal(t, []string{"bots-127.0.0.4:9002 b.bots.test"}, r.load(list))
	assert.Len(t, r.Answers(), 3, "a target that has left is forgotten")
}

func TestAFailedLookupChangesNothingAndIsLoggedOnce(t *testing.T) {
	r := newRig(t)
	const list = "dns+http://bots.test,dnssrv+http://srv.test"
	r.names.Set("bots.test", "127.0.0.2")
	r.names.SetSRV("srv.test", net.SRV{Target: "bots.test", Port: 81})
	want := r.load(list)
	require.Len(t, want, 2)
	for _, rcode := range []int{dns.RcodeServerFailure, dns.RcodeRefused, dns.RcodeNameError, dns.RcodeNameError} {
		r.names.Fail(rcode)
		assert.Equal(t, want, r.load(list))
		assert.Len(t, r.Problems(), 2)
	}
	assert.Equal(t, 1, strings.Count(r.log.String(), "cannot resolve bots.test: no such host"), r.log.String())

	successor := r
	successor.Finder = New(r.names.Addr, 0, slog.New(slog.DiscardHandler))
	assert.Empty(t, successor.load(list))
	assert.Equal(t, want, describe(successor.Inherit(r.Answers())))

	r.names.Fail(0)
	assert.Equal(t, want, r.load(list))
	assert.Empty(t, r.Problems())
	assert.Contains(t, r.log.String(), "works again")
}

func TestANameServerThatIsGoneIsLoggedOnce(t *testing.T) {
	r := newRig(t)
	// A connected socket keeps its port ours, and refuses what others send there.
	own, err := net.Dial("udp", r.names.Addr)
	require.NoError(t, err)
	defer own.Close()
	r.client.server = own.LocalAddr().String()
	for range 3 {
		assert.Empty(t, r.load("dns+http://bots.test"))
	}
	assert.Equal(t, 1, strings.Count(r.log.String(), "\n"), r.log.String())
	assert.Contains(t, r.log.String(), "no answer from the name server (connection refused)")
}

func TestAListThatCannotBeAppliedIsNotFollowed(t *testing.T) {
	r := newRig(t)
	r.names.Set("old.test", "127.0.0.2")
	r.names.Set("new.test", "127.0.0.3")
	want := r.load("dns+http://old.test")
	require.Error(t, r.Load(t.Context(), r.parse("dns+http://new.test"), func([]fleet.Spec) error { return errors.New("a bad file") }))
	assert.Equal(t, want, describe(r.Inherit(nil)))
}

func TestAnAddressIsOneFleetAndANameIsOneFleets(t *testing.T) {
	r := newRig(t)
	r.names.Set("bots.a.test", "127.0.0.2", "127.0.0.3")
	r.names.Set("bots.b.test", "127.0.0.2")
	assert.Equal(t, []string{
		"bots-127.0.0.2:443 bots.a.test",
		fleet.Distinguish("bots-127.0.0.2:443", "127.0.0.2:443/bots.b.test") + " bots.b.test",
		"own bots.a.test",
	}, r.load("dns+https://bots.a.test,dns+https://bots.b.test,server own 127.0.0.3 ssl sni str(bots.a.test)"))
}

func TestTheLimitCountsEveryEntryOfTheList(t *testing.T) {
	r := newRig(t)
	var addresses, entries []string
	for i := range 101 {
		addresses = append(addresses, fmt.Sprint("127.0.1.", i))
	}
	for port := range 99 {
		entries = append(entries, fmt.Sprint("dns+http://many.test:", port+1))
	}
	list := strings.Join(append(entries, "dns+http://last.test"), ",")
	r.names.Set("many.test", addresses[:100]...)
	r.names.Set("last.test", addresses[:100]...)
	specs := r.parse(list)
	answers := r.client.ask(t.Context(), specs[0]).answers
	answers, problem := accept(specs, specs[99], r.client.ask(t.Context(), specs[99]), answers)
	require.Empty(t, problem)
	require.Len(t, answers.Expand(specs), fleet.MaxListed)

	r.names.Set("last.test", addresses...)
	kept, problem := accept(specs, specs[99], r.client.ask(t.Context(), specs[99]), answers)
	assert.Equal(t, answers, kept)
	assert.Equal(t, "the answer is refused: its 101 addresses would make 10001 fleets, more than the limit of 10000", problem)
}
