package discovery

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/fleet"
)

func addresses(n int) (all []string) {
	for i := range n {
		all = append(all, fmt.Sprint("127.0.1.", 100+i))
	}
	return all
}

func trimUDP(network string, reply *dns.Msg) bool {
	if network == "udp" {
		reply.Answer = reply.Answer[:min(3, len(reply.Answer))]
	}
	return true
}

func TestAnAnswerThatUDPTrimsSilentlyIsHadWholeOverTCP(t *testing.T) {
	r := newRig(t)
	const list = "dns+http://bots.test,dnssrv+http://srv.test"
	r.names.Set("bots.test", addresses(12)...)
	r.names.SetSRV("srv.test", net.SRV{Target: "bots.test", Port: 81})
	r.names.Misbehave(trimUDP)
	assert.Len(t, r.load(list), 24)
	assert.Empty(t, r.Warnings())

	r.names.Misbehave(func(network string, reply *dns.Msg) bool {
		if network == "tcp" {
			reply.Rcode, reply.Answer = dns.RcodeRefused, nil
		}
		return trimUDP(network, reply)
	})
	assert.Len(t, r.load(list), 24, "a failure of TCP removes no fleet")
	assert.Contains(t, r.log.String(), "does not answer over TCP")
}

func TestANameServerThatIgnoresTCPIsFollowedOverUDP(t *testing.T) {
	r := newRig(t)
	r.names.Misbehave(func(network string, _ *dns.Msg) bool { return network == "udp" })
	for _, n := range []int{3, 2} {
		r.names.Set("bots.test", addresses(n)...)
		assert.Len(t, r.load("dns+http://bots.test"), n)
	}
	assert.Empty(t, r.log.String())
}

func TestAnAnswerTooLargeForOneMessageDrawsAWarning(t *testing.T) {
	t.Parallel()
	for _, saysSo := range []bool{true, false} {
		t.Run(fmt.Sprint("the server says so: ", saysSo), func(t *testing.T) {
			r := newRig(t)
			targets := make([]net.SRV, 1250)
			for i := range targets {
				targets[i] = net.SRV{Target: "a-long-name.bots.production.cluster.test", Port: uint16(1 + i)}
			}
			r.names.Set(targets[0].Target, "127.0.0.2")
			r.names.Misbehave(func(_ string, reply *dns.Msg) bool {
				reply.Truncate(dns.MaxMsgSize)
				reply.Truncated = reply.Truncated && saysSo
				return true
			})
			r.names.SetSRV("srv.test", targets[:1000]...)
			assert.Len(t, r.load("dnssrv+http://srv.test"), 1000)
			assert.Empty(t, r.Warnings())

			slices.Reverse(targets)
			r.names.SetSRV("srv.test", targets...)
			assert.Len(t, r.load("dnssrv+http://srv.test"), 1250, "what a cut answer lacks stays")
			assert.Contains(t, r.log.String(), cutForSize)
			assert.Len(t, r.Warnings(), 1)
		})
	}
}

func TestHoldGathersTheFleetsOfAServerThatAnswersWithSomeOfThem(t *testing.T) {
	r := newRig(t)
	const list = "dns+http://bots.test"
	all := addresses(12)
	var round atomic.Int32
	r.names.Set("bots.test", all...)
	r.names.Misbehave(func(_ string, reply *dns.Msg) bool {
		if from := int(round.Load()) % 3 * 4; len(reply.Answer) > 0 {
			reply.Answer = slices.Delete(reply.Answer, from, from+4)
		}
		return true
	})
	loadFiveTimes := func() (found []string) {
		for range 5 {
			round.Add(1)
			found = r.load(list)
		}
		return found
	}
	assert.Len(t, loadFiveTimes(), 8)
	assert.Equal(t, 1, strings.Count(r.log.String(), "CALLGATE_DNS_HOLD"), r.log.String())

	r.Finder = New(r.names.Addr, time.Minute, slog.New(slog.DiscardHandler))
	assert.Len(t, loadFiveTimes(), 12)
	assert.Empty(t, r.Warnings())

	held := r.Answers()
	r.Finder = New(r.names.Addr, time.Minute, slog.New(slog.DiscardHandler))
	assert.Len(t, r.load(list), 8)
	assert.Len(t, r.Inherit(held), 12, "an upgrade loses none")
}

func TestAnAbsentRecordStaysForTheHoldAndNoLonger(t *testing.T) {
	t.Parallel()
	a, began := absences{since: map[string]time.Time{}}, time.Now()
	inForce := []string{"a", "b"}
	for _, step := range []struct {
		at          int
		fresh, want string
	}{{0, "a", "ab"}, {50, "ab", "ab"}, {55, "ac", "abc"}, {114, "ac", "abc"}, {115, "ac", "ac"}} {
		inForce = a.keep(strings.Split(step.fresh, ""), inForce, time.Minute, began.Add(time.Duration(step.at)*time.Second))
		assert.Equal(t, step.want, strings.Join(inForce, ""), "at %d s", step.at)
	}
}

func TestOnlyAnswersThatRotateLookSampled(t *testing.T) {
	t.Parallel()
	all, random := addresses(100), rand.New(rand.NewPCG(1, 1))
	for name, c := range map[string]struct {
		answer func(round int) []string
		want   bool
	}{
		"8 of 12": {func(int) []string {
			random.Shuffle(12, func(i, j int) { all[i], all[j] = all[j], all[i] })
			return all[:8]
		}, true},
		"a rolling deploy":    {func(round int) []string { return all[round : round+8] }, false},
		"a flapping pod":      {func(round int) []string { return all[:8+round%2] }, false},
		"a switch, then back": {func(round int) []string { return all[round/7%2*8:][:8] }, false},
	} {
		a, now := absences{since: map[string]time.Time{}}, time.Now()
		var inForce []string
		for round := range 20 {
			inForce, now = a.keep(sorted(slices.Clone(c.answer(round))), inForce, 0, now), now.Add(interval)
		}
		assert.Equal(t, c.want, a.isSampled(), name)
	}
}

func TestOnlyFleetsKeptForAnEmptyNameAreUnlisted(t *testing.T) {
	r := newRig(t)
	unlisted := func() (all []bool) {
		require.NoError(t, r.Load(t.Context(), r.parse("dns+http://bots.test,dnssrv+http://srv.test"), func(fleets []fleet.Spec) error {
			for _, f := range fleets {
				all = append(all, f.Unlisted)
			}
			return nil
		}))
		return all
	}
	r.names.Set("bots.test", "127.0.0.2")
	r.names.Set("pod.test", "127.0.0.3")
	r.names.SetSRV("srv.test", net.SRV{Target: "pod.test", Port: 81})
	assert.Equal(t, []bool{false, false}, unlisted())
	r.names.Fail(dns.RcodeServerFailure)
	assert.Equal(t, []bool{false, false}, unlisted())
	r.names.Fail(dns.RcodeNameError)
	assert.Equal(t, []bool{true, true}, unlisted())
	r.names.Fail(0)
	r.names.Set("pod.test")
	assert.Equal(t, []bool{false, true}, unlisted())
}

// loadPools returns the pool and the address of each fleet of a file.
func (r rig) loadPools(text string) (all []string) {
	file, err := fleet.ParseFile(text, "file")
	require.NoError(r.t, err)
	require.NoError(r.t, r.Load(r.t.Context(), file.Fleets, func(fleets []fleet.Spec) error {
		for _, f := range fleets {
			all = append(all, f.Pool+" "+f.Address)
		}
		return nil
	}))
	return all
}

func TestAnEmptyNameGivesUpAnAddressThatAnotherPoolNowHas(t *testing.T) {
	r := newRig(t)
	const file = "pool staging\ndns+http://lab.test\npool sales\ndns+http://sales.test"
	r.names.Set("lab.test", "127.0.0.2", "127.0.0.3")
	r.names.Set("sales.test", "127.0.0.4")
	assert.Len(t, r.loadPools(file), 3)

	r.names.Set("lab.test")
	r.names.Set("sales.test", "127.0.0.2")
	assert.Equal(t, []string{"staging 127.0.0.3:80", "sales 127.0.0.2:80"}, r.loadPools(file))
	assert.Empty(t, r.Warnings())
}

func TestTwoPoolsWithTheSameFleetsDrawOneWarning(t *testing.T) {
	r := newRig(t)
	r.names.Set("pod.test", "127.0.0.2")
	r.names.SetSRV("all.test", net.SRV{Target: "pod.test", Port: 1}, net.SRV{Target: "pod.test", Port: 2})
	r.names.SetSRV("next.test", net.SRV{Target: "pod.test", Port: 2})
	for range 2 {
		assert.Equal(t, []string{"a 127.0.0.2:1", "a 127.0.0.2:2"}, r.loadPools("pool a\ndnssrv+http://all.test\npool b\ndnssrv+http://next.test"))
	}
	assert.Regexp(t, "next.test lacks the fleets that it shares with .*all.test", r.Warnings())
	assert.Equal(t, 1, strings.Count(r.log.String(), "two pools have the same fleets"))
}
