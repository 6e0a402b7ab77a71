package ingress

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

const outageLine = "every fleet is failing calls"

func TestOutageOfEveryFleetIsFoundAfterAStartAndAfterAnUpgrade(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fault    fleetsim.Fault
		upgraded bool
	}{
		"502":            {fault: fleetsim.Fault{Status: http.StatusBadGateway}},
		"1011":           {fault: fleetsim.Fault{CloseCode: 1011}},
		"502, upgraded":  {fleetsim.Fault{Status: http.StatusBadGateway}, true},
		"1011, upgraded": {fleetsim.Fault{CloseCode: 1011}, true},
	} {
		t.Run(name, func(t *testing.T) {
			lab := newLab(t)
			fleets, list := plainFleets(t, 3)
			p := serve(lab, list, nil)
			p.AwaitReports()
			if c.upgraded {
				require.Zero(t, callsLost(p, 3))
				p.Upgrade()
			}
			for _, fleet := range fleets {
				fleet.SetFault(c.fault)
			}
			require.Equal(t, 12, callsLost(p, 12))
			p.AwaitLog(outageLine)
			assert.Equal(t, "ERROR", p.Logged(outageLine)[0]["level"])
			assert.Len(t, p.Logged(failingLine), 3)

			fleets[1].Mend()
			assert.LessOrEqual(t, callsLost(p, 12), 7, "the fleet that works again is found")
			p.AwaitLog("not " + outageLine)
		})
	}
}

func TestCallersGoElsewhereOnceAHedgeHasBeatenAFleet(t *testing.T) {
	p, fleets := stage(newLab(t), 2, harness.Env{"HEDGE_AFTER": "1s", "CHECK_INTERVAL": "1h"})
	carrier := ask(p, upgrade("/ws/bot"))
	frozen, second := fleets.next(), fleets.next()
	second.send(switching)
	carrier.expectStatus(http.StatusSwitchingProtocols)
	frozen.expectEnd()

	ask(p, upgrade("/ws/bot"))
	assert.Equal(t, second.fleet, fleets.next().fleet, "although it has more calls")
}
