//go:build slow && linux

package shipping

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

// site is one installation, in a namespace of the cluster.
type site struct {
	t                 *testing.T
	lab               *harness.Lab
	kubectl           shell
	namespace, prefix string // the prefix is that of the names of Redis and the stand-ins
	token             string // the operator's and the carrier's
}

// newSite makes the namespace and the Secrets that the manual asks for.
func newSite(t *testing.T, namespace, prefix string) *site {
	t.Helper()
	s := &site{t, harness.NewLab(t), program(t, "kubectl", "--namespace", namespace), namespace, prefix, rand.Text()}
	s.kubectl.run("create", "namespace", namespace, "--save-config")
	s.kubectl.run("label", "namespace", namespace, "pod-security.kubernetes.io/enforce=restricted")
	s.kubectl.run("create", "secret", "tls", "callgate-tls", "--cert", s.lab.CertFile, "--key", s.lab.CertFile)
	s.kubectl.run("create", "secret", "generic", "callgate", "--from-literal", "admin-token="+s.token,
		"--from-literal", "redis-password="+rand.Text(), "--from-literal", "history-url="+startPostgres(t))
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(s.kubectl.try("get", "pods,events", "--output", "wide").Stdout)
			t.Log(s.kubectl.try("logs", "--selector", "app.kubernetes.io/name", "--prefix", "--tail", "30").Stdout)
		}
	})
	return s
}

type pod struct {
	Metadata struct{ Name, DeletionTimestamp string }
	Status   struct{ PodIP string }
}

func (s *site) listPods(selector string) []pod {
	s.t.Helper()
	var list struct{ Items []pod }
	require.NoError(s.t, json.Unmarshal([]byte(s.kubectl.run("get", "pods", "--selector", selector, "--output", "json")), &list))
	return list.Items
}

// pods lists the pods of "callgate", "redis" or "bots".
func (s *site) pods(part string) []pod { return s.listPods("app.kubernetes.io/name=" + part) }

// remaining returns those of the pods that still exist, as they are now.
func (s *site) remaining(pods []pod) []pod {
	return slices.DeleteFunc(s.listPods(""), func(now pod) bool {
		return !slices.ContainsFunc(pods, func(p pod) bool { return p.Metadata.Name == now.Metadata.Name })
	})
}

func (s *site) awaitGone(pods []pod) {
	s.t.Helper()
	await(s.t, fmt.Sprint(pods, " are gone"), func() bool { return len(s.remaining(pods)) == 0 })
}

// awaitSettled waits until every rollout is over, and each ingress has Redis and exactly the bots that exist.
func (s *site) awaitSettled() {
	s.t.Helper()
	s.kubectl.run("rollout", "status", "deployment", "--timeout", clusterPatience.String())
	bots := s.pods("bots")
	for _, ingress := range s.pods("callgate") {
		admin := s.admin(ingress)
		await(s.t, ingress.Metadata.Name+" has Redis and the bots", func() bool {
			views := admin.Views()
			someDown := slices.ContainsFunc(views, func(view harness.FleetView) bool { return view.Health != "up" })
			return len(views) == len(bots) && !someDown && admin.Metric("callgate_redis_up") == 1
		})
	}
}

func (s *site) admin(ingress pod) *harness.Process {
	return &harness.Process{Lab: s.lab, Admin: net.JoinHostPort(ingress.Status.PodIP, "8404"), Env: harness.Env{"ADMIN_TOKEN": s.token}}
}

func ask[T any](s *site, ingress pod, path string) (answer T) {
	s.t.Helper()
	response := s.admin(ingress).API(http.MethodGet, path, "")
	require.Equal(s.t, http.StatusOK, response.Status, response.Body)
	require.NoError(s.t, json.Unmarshal([]byte(response.Body), &answer), response.Body)
	return answer
}

// carrier places calls on a site's Service.
type carrier struct {
	*site
	address string

	mu     sync.Mutex
	placed []string // each call's name, which its record has as its bot
}

func newCarrier(s *site) *carrier {
	return &carrier{site: s, address: s.kubectl.run("get", "service/callgate", "--output", "jsonpath={.spec.clusterIP}")}
}

func (c *carrier) nameCall() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	name := fmt.Sprint("call-", len(c.placed))
	c.placed = append(c.placed, name)
	return name
}

func (c *carrier) dial(name string, length time.Duration) (*loadgen.Call, error) {
	return loadgen.Dial(c.t.Context(), loadgen.CallOptions{
		URL: "wss://" + c.address + "/ws/" + name, TLS: c.lab.TLS(), Header: http.Header{"Authorization": {"Bearer " + c.token}},
		Length: length, Interval: 200 * time.Millisecond, Grace: harness.Patience,
	})
}

// during has short calls arrive for as long as the change takes. None may be refused, cut or slow.
func (c *carrier) during(what string, change func()) {
	ctx, stop := context.WithCancel(c.t.Context())
	arrived := make(chan []time.Duration, 1)
	go func() { arrived <- c.arrive(ctx, what) }()
	// Deferred, so that no call reports to a test that has ended.
	defer func() {
		stop()
		setups := <-arrived
		slices.Sort(setups)
		p99 := setups[len(setups)*99/100]
		load, _ := os.ReadFile("/proc/loadavg")
		c.t.Logf("%s: %d calls; set-up p50 %v, p99 %v; load average %s", what, len(setups),
			setups[len(setups)/2].Round(time.Millisecond), p99.Round(time.Millisecond), strings.Fields(string(load))[0])
		assert.Less(c.t, p99, 500*time.Millisecond, "set-up p99 while %s", what)
	}()
	change()
}

// arrive places calls until ctx ends, and returns their set-up times once all are over.
func (c *carrier) arrive(ctx context.Context, what string) (setups []time.Duration) {
	const interval, length = 250 * time.Millisecond, 2 * time.Second
	var (
		calls sync.WaitGroup
		mu    sync.Mutex
	)
	for ; ctx.Err() == nil; time.Sleep(interval) {
		calls.Go(func() {
			name, began := c.nameCall(), time.Now()
			call, err := c.dial(name, length)
			mu.Lock()
			setups = append(setups, time.Since(began))
			mu.Unlock()
			if err == nil {
				err = call.Wait().Err()
			}
			assert.NoError(c.t, err, "%s at %s, while %s", name, began.Format(time.TimeOnly), what)
		})
	}
	calls.Wait()
	return setups
}
