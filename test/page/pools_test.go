package page_test

import (
	"fmt"
	"testing"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

func TestPageGroupsFleetsByPoolAndComparesACanary(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(3)
	file := fmt.Sprintf("pool next\nnew=%s\npool support route=/ws/support\ndesk=%s\npool default canary=next:50\nold=%s",
		fleets[0].URL(), fleets[1].URL(), fleets[2].URL())
	ingress := serve(lab, harness.Env{"FLEETS_FILE": lab.Write("fleets", file)})
	page := open(t, ingress)
	page.shows("#fleets", `(?s)^\s*Pool default\s+old\b.*Pool next\s+new\b.*Pool support\s+desk\b`)
	page.shows("#pool-list", `support\s+calls on /ws/support\s+1\s+0\s+0\s+16\s+no recent calls`)
	page.shows("#free", "^48$")

	fleets[0].SetFault(fleetsim.Fault{Status: 502})
	ingress.CallUntilFailing("new")
	page.shows("#canaries", `^Canary next: \d+ of \d+ failed\. Its pool default: 0 of \d+ failed, speaks after \d+ ms$`)
	page.shows("#free", "^32$")

	fleets[1].SetFault(fleetsim.Fault{Status: 502})
	harness.Wait(t, "support has only failing fleets", func() bool {
		_, err := ingress.Dial("wss://" + ingress.HTTPS + "/ws/support")
		return err != nil && ingress.Metric(`callgate_pool_all_failing{pool="support"}`) == 1
	})
	page.shows("#notices", "Every fleet is failing calls for the pool support")
	page.fitsAPhone()
}
