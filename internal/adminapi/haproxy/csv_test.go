package haproxy

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/adminapi"
	"callgate/internal/fleet"
	"callgate/internal/membership/roster"
)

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
		assert.Equal(t, want, serverStatus(adminapi.Describe(roster.Fleet{
			Status: balancer.Status{State: test.state},
			Spec:   fleet.Spec{Fall: 3, Rise: 2}, Health: healthcheck.Status{Up: test.up, Streak: test.streak},
		})))
	}
}

func TestCSVCellsStayText(t *testing.T) {
	assert.Equal(t, `SUM(1;2) 'x'\n\x1b`, csvCell("=SUM(1,2) \"x\"\n\x1b"))
}
