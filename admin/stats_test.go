package admin

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/fleet"
	"callgate/internal/fleet/roster"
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
			slotCounts{Ours: 3, Old: 1, Foreign: 2, Reserved: 1, Bypass: 4, Free: 5},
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
		assert.Equal(t, test.want, describeForPage(roster.Fleet{Status: test.status, Health: test.health}).Slots, name)
	}
}

func TestStatusShowsAFleetOnItsWay(t *testing.T) {
	for want, test := range map[string]struct {
		state  balancer.State
		up     bool
		streak int
	}{
		"UP":        {balancer.Ready, true, 0},
		"UP 2/3":    {balancer.Ready, true, 1},
		"DRAIN 1/3": {balancer.Drain, true, 2},
		"DOWN":      {balancer.Drain, false, 0},
		"DOWN 1/2":  {balancer.Ready, false, 1},
		"MAINT":     {balancer.Maint, false, 1},
	} {
		assert.Equal(t, want, serverStatus(roster.Fleet{
			Status: balancer.Status{State: test.state, Up: test.up},
			Spec:   fleet.Spec{Fall: 3, Rise: 2}, Health: healthcheck.Status{Streak: test.streak},
		}))
	}
}

func TestCSVCellsStayText(t *testing.T) {
	assert.Equal(t, `SUM(1;2) 'x'\n\x1b`, csvCell("=SUM(1,2) \"x\"\n\x1b"))
}

func TestHistoryKeepsFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := socketAdmin(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		a.KeepHistory(ctx)
		samples := a.history.list()
		assert.Equal(t, 5*time.Minute, time.Duration(len(samples)-1)*historyStep)
		assert.Equal(t, loadSample{0, 16, 0}, samples[0])
	})
}
