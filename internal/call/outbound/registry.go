// Package outbound answers for the calls that do not pass the ingress: how much
// capacity there is, and which fleet the next outbound call should go to.
package outbound

import (
	"bytes"
	"log/slog"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/config"
	"callgate/internal/membership/pools"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/internal/wire/httpwire"
)

// noFleet is the answer when no worker is free. API services match on its words.
const noFleet = "No healthy fleet server available"

// Registry serves the admin routes under /api/v1/fleet/.
type Registry struct {
	Settings *config.Settings
	Pool     *balancer.Pool
	Roster   *roster.Roster
	Metrics  *metrics.Metrics
	Log      *slog.Logger
	// Lag is how long another ingress's reservation may take to be known here.
	Lag time.Duration
}

// Handler returns the routes. The admin listener's rules on who may ask come first.
func (g *Registry) Handler() *httpwire.Router {
	return httpwire.NewRouter([]httpwire.Route{
		{Method: "GET", Path: "/api/v1/fleet/status", Handle: g.status},
		{Method: "POST", Path: "/api/v1/fleet/pick", Handle: g.pick},
		{Method: "DELETE", Path: "/api/v1/fleet/reservations/{id}", Handle: g.endReservation},
		{Method: "POST", Path: "/api/v1/fleet/dialout", Handle: g.dialOut},
	}, func(http.ResponseWriter, *http.Request) error {
		return httpwire.Errorf(http.StatusNotFound, "no such route: the registry has status, pick, reservations/{id} and dialout")
	})
}

// poolNamed returns the pool that a request asks for, which with no name is the default one.
func (g *Registry) poolNamed(name string) (*pools.Pool, error) {
	pool, err := g.Roster.Pools().Find(name)
	if err != nil {
		return nil, httpwire.Errorf(http.StatusBadRequest, "%v", err)
	}
	return pool, nil
}

// readBody returns the body without any byte order mark.
func readBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	body, refusal := httpwire.ReadBody(w, r, limit)
	if refusal != nil {
		return nil, refusal
	}
	return bytes.TrimPrefix(body, []byte("\ufeff")), nil
}
