//go:build slow && linux

package shipping

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

// How long after its deletion a pod is there for no other reason than its calls. These are
// a little more than SHUTDOWN_DELAY, and than the hook's sleep.
const (
	ingressDelay = 35 * time.Second
	botDelay     = 45 * time.Second
)

// installer applies one of the two sets of files, with a setting of the user's.
type installer func(s *site, setting, value string)

// Both change only the request for CPU, as all the pods share a small node.

func applyManifests(s *site, setting, value string) {
	require.NoError(s.t, os.RemoveAll(filepath.Join(s.lab.Dir, "base")))
	require.NoError(s.t, os.CopyFS(filepath.Join(s.lab.Dir, "base"), os.DirFS("../../deploy/kubernetes")))
	s.lab.Write("kustomization.yaml", fmt.Sprintf(`
resources: [base]
configMapGenerator: [{name: callgate, namespace: callgate, behavior: merge, literals: ["CALLGATE_%s=%s"]}]
patches:
  - target: {kind: Deployment, name: callgate}
    patch: |
      - {op: replace, path: /spec/template/spec/containers/0/resources/requests/cpu, value: 10m}
`, setting, value))
	result := s.kubectl.try("apply", "--kustomize", s.lab.Dir)
	require.Zero(s.t, result.Code, result.Stderr)
	assert.Empty(s.t, result.Stderr, "warnings")
}

func installChart(s *site, setting, value string) {
	program(s.t, "helm").run("upgrade", "--install", "callgate", "deploy/helm/callgate", "--namespace", s.namespace,
		"--set", "resources.requests.cpu=10m", "--set", "settings."+setting+"="+value, "--set", "carriers=test bearer="+s.token)
}

func TestKubernetes(t *testing.T) {
	if !isolated(t) {
		return
	}
	startCluster(t)
	t.Run("manifests", func(t *testing.T) {
		t.Parallel()
		operate(newSite(t, "callgate", ""), applyManifests)
	})
	t.Run("chart", func(t *testing.T) {
		t.Parallel()
		operate(newSite(t, "chart", "callgate-"), installChart)
	})
}

// operate does to an installation what its operators do, while calls arrive.
func operate(s *site, install installer) {
	t, kubectl := s.t, s.kubectl
	standIns, redis := "deployment/"+s.prefix+"bots", "deployment/"+s.prefix+"redis"
	install(s, "MAXCONN", "16")
	kubectl.run("apply", "--filename", "test/shipping/testdata/uvicorn.yaml")
	kubectl.run("patch", "deployment", "uvicorn", "--type", "json", "--patch-file", "deploy/kubernetes/bot-hook.yaml")
	kubectl.run("scale", "deployment/uvicorn", "--replicas", "2")
	s.awaitSettled()
	assert.Contains(t, kubectl.try("run", "plain", "--image", "callgate", "--dry-run=server").Stderr, `violates PodSecurity "restricted`)
	assert.NotContains(t, kubectl.run("logs", "deployment/callgate"), "unknown setting")
	c := newCarrier(s)

	c.during("replacing the bots", func() {
		c.outlast("bots", 5, botDelay, func() { kubectl.run("rollout", "restart", standIns, "deployment/uvicorn") })
	})
	c.during("replacing Redis", func() {
		held, old := c.holdCalls(), s.pods("redis")
		kubectl.run("rollout", "restart", redis)
		s.awaitGone(old)
		s.awaitSettled()
		harness.HangUpWhole(t, held...)
	})
	c.during("replacing the ingresses", func() {
		c.outlast("callgate", 2, ingressDelay, func() { install(s, "MAXCONN", "20") })
	})
	c.during("scaling the bots in", func() {
		c.outlast("bots", 3, botDelay, func() { kubectl.run("scale", standIns, "deployment/uvicorn", "--replicas", "1") })
	})
	c.outlast("bots", 2, botDelay, func() { kubectl.run("scale", standIns, "deployment/uvicorn", "--replicas", "0") })

	for _, ingress := range s.pods("callgate") {
		for _, name := range c.placed {
			assertExplains(s, ingress, name)
		}
		t.Logf("%s was asked about all %d calls", ingress.Metadata.Name, len(c.placed))
	}
}

// outlast holds calls on every pod, and then has the change remove so many pods of one part.
// These must stay for as long as their calls do, and then end.
func (c *carrier) outlast(part string, removed int, delay time.Duration, change func()) {
	held, old := c.holdCalls(), c.pods(part)
	change()
	var leaving []pod
	await(c.t, "the old pods are deleted", func() bool {
		leaving = slices.DeleteFunc(c.remaining(old), func(p pod) bool { return p.Metadata.DeletionTimestamp == "" })
		return len(leaving) == removed || slices.ContainsFunc(held, isOver)
	})
	time.Sleep(delay)
	assert.Len(c.t, c.remaining(leaving), removed, "pods that wait for their calls")
	harness.HangUpWhole(c.t, held...)

	hungUp := time.Now()
	c.awaitGone(leaving)
	c.t.Logf("%d pods of %s were gone %.0f s after their last call", removed, part, time.Since(hungUp).Seconds())
	assert.Less(c.t, time.Since(hungUp), time.Minute, "pods that stay with no call")
	if len(c.pods("bots")) > 0 { // otherwise no ingress is ready
		c.awaitSettled()
	}
}

func isOver(call *loadgen.Call) bool {
	select {
	case <-call.Done():
		return true
	default:
		return false
	}
}

type callRecord struct{ ID, Bot, Fleet string }

// holdCalls places calls until every ingress and every bot has one. They last until hung up.
func (c *carrier) holdCalls() (held []*loadgen.Call) {
	c.t.Helper()
	const most = 24 // more would leave the arriving calls no room
	ingresses, idle := c.pods("callgate"), map[string]bool{}
	for _, p := range slices.Concat(ingresses, c.pods("bots")) {
		idle[p.Status.PodIP] = true
	}
	for len(idle) > 0 {
		require.Less(c.t, len(held), most, "no call reaches %v", slices.Collect(maps.Keys(idle)))
		name := c.nameCall()
		call, err := c.dial(name, 0)
		require.NoError(c.t, err)
		held = append(held, call)
		for _, ingress := range ingresses {
			for _, live := range ask[[]callRecord](c.site, ingress, "/api/v1/calls") {
				if live.Bot == name {
					delete(idle, ingress.Status.PodIP)
					maps.DeleteFunc(idle, func(ip string, _ bool) bool { return strings.Contains(live.Fleet, "-"+ip+":") })
				}
			}
		}
	}
	return held
}

func assertExplains(s *site, ingress pod, name string) {
	s.t.Helper()
	var records []callRecord
	harness.Wait(s.t, ingress.Metadata.Name+" has a record of "+name, func() bool {
		records = ask[struct{ Calls []callRecord }](s, ingress, "/api/v1/history?bot="+name).Calls
		return len(records) > 0
	})
	assert.Len(s.t, records, 1, name)
	why := ask[struct{ Verdict string }](s, ingress, "/api/v1/why?id="+records[0].ID)
	assert.Contains(s.t, why.Verdict, "The carrier hung up", name)
}
