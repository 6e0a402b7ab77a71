package page

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/adminapi"
	"callgate/internal/adminapi/admintest"
	"callgate/internal/membership/roster"
)

func TestSlotsTellWorkersApart(t *testing.T) {
	probed := func(status int, body string) healthcheck.Status {
		return healthcheck.Status{ProbedAt: time.Now(), Last: healthcheck.Rule{}.Judge(status, []byte(body))}
	}
	for name, test := range map[string]struct {
		status balancer.Status
		health healthcheck.Status
		want   slotCounts
	}{
		"every kind of call": {
			balancer.Status{Calls: 6, Guests: 1, Foreign: 2, Reserved: 1, Free: 5},
			probed(200, `{"fleet_calls":10,"fleet_max":16,"fleet_available":6}`),
			slotCounts{Ours: 3, Old: 1, Remote: 2, Reserved: 1, Bypass: 4, Free: 5},
		},
		"calls that ended after the report": {
			balancer.Status{Free: 16},
			probed(200, `{"fleet_calls":10,"fleet_max":16,"fleet_available":6}`),
			slotCounts{Free: 16},
		},
		"an unreachable worker": {
			balancer.Status{Free: 1},
			probed(200, `{"fleet_max":2,"fleet_available":1,"workers":[{"calls":0},{"calls":1},{"status":"unreachable"}]}`),
			slotCounts{Bypass: 1, Free: 1, Unreachable: 1},
		},
		"a dead fleet":        {balancer.Status{Cap: 16, Calls: 2, Free: 14}, probed(502, ""), slotCounts{Ours: 2, Unreachable: 14}},
		"a 429 for a report":  {balancer.Status{Cap: 16, Calls: 2}, probed(429, ""), slotCounts{Ours: 2, Bypass: 14}},
		"a fleet not probed":  {balancer.Status{Cap: 16, Free: 16}, healthcheck.Status{}, slotCounts{Unknown: 16}},
		"a fleet now removed": {balancer.Status{Cap: 16, Calls: 1, Removed: true}, healthcheck.Status{}, slotCounts{Ours: 1}},
	} {
		assert.Equal(t, test.want, describeForPage(adminapi.Describe(roster.Fleet{Status: test.status, Health: test.health})).Slots, name)
	}
}

func TestGraphKeepsFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var graph Graph
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		graph.Run(ctx, admintest.Source(t))
		samples := graph.samples.List()
		assert.Equal(t, 5*time.Minute, time.Duration(len(samples)-1)*graphStep)
		assert.Equal(t, loadSample{0, 16, 0}, samples[0])
	})
}
