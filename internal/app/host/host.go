// Package host is the role of `callgate host`: the router before the workers of one
// fleet host. A worker is a fleet with a cap of one, so WebSocket calls take the
// ingress's own path. This package adds the other routes, finds the workers, and
// registers the host with its ingresses.
package host

import (
	"context"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"callgate/internal/app/daemon"
	"callgate/internal/config"
	"callgate/internal/logging"
	"callgate/internal/wire/httpwire"
	"callgate/proxy"
)

// offerWait bounds the only wait that a call has here. A worker that is being offered
// another call may turn it down, and so is not yet a reason to refuse this one.
const offerWait = 100 * time.Millisecond

type host struct {
	workers  *finder
	stopping atomic.Bool
}

// NewRole implements [daemon.NewRole].
func NewRole(s *config.Settings, _ *logging.Log) (daemon.Role, error) {
	workers, err := newFinder(s.Workers)
	if err != nil {
		return daemon.Role{}, err
	}
	h := &host{workers: workers}
	return daemon.Role{
		Members:  workers.members,
		Workers:  true,
		Policy:   policy(s),
		Public:   func(parts daemon.Parts) http.Handler { return newRouter(parts, h.stopping.Load) },
		Activate: h.activate,
	}, nil
}

func policy(s *config.Settings) proxy.Policy {
	p := proxy.NewPolicy(s)
	p.QueueTimeout = offerWait
	p.Retries, p.Retry429 = math.MaxInt, true // each worker is tried at most once
	p.Unplaced, p.PassPlain = atCapacity(), true
	return p
}

// activate starts to follow the workers' sockets, and to register with each ingress.
func (h *host) activate(parts daemon.Parts) daemon.Active {
	active, stop := context.WithCancel(context.Background())
	var following, registering sync.WaitGroup
	following.Go(func() { h.workers.follow(active, parts.Roster, parts.Log.Logger) })

	leave := make(chan struct{})
	for _, ingress := range parts.Settings.RegisterWith {
		r := newRegistration(parts.Settings, ingress, h.workers.count, parts.Log.Logger)
		registering.Go(func() { r.keep(active, leave) })
	}
	withdraw := sync.OnceFunc(func() {
		h.stopping.Store(true)
		close(leave)
		registering.Wait()
	})

	return daemon.Active{
		Withdraw: withdraw,
		Deactivate: func(exiting bool) {
			if exiting { // otherwise the successor goes on renewing
				withdraw()
			}
			stop()
			registering.Wait()
			following.Wait()
		},
	}
}

func atCapacity() *httpwire.Answer { return refusal(http.StatusTooManyRequests, "at_capacity") }

// refusal is an answer of the host's own, in the form that workers use.
func refusal(status int, code string) *httpwire.Answer {
	return httpwire.Errorf(status, "%s", code).Answer()
}
