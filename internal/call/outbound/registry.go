// Package outbound answers for the calls that do not pass the ingress: how much
// capacity there is, and which fleet the next outbound call should go to.
package outbound

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/config"
	"callgate/internal/fleet/roster"
	"callgate/internal/metrics"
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
func (g *Registry) Handler() http.Handler {
	mux := http.NewServeMux()
	route := func(method, path string, handler http.HandlerFunc) {
		mux.Handle(method+" /api/v1/fleet/"+path, handler)
		mux.HandleFunc("/api/v1/fleet/"+path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Allow", method)
			refuse(w, http.StatusMethodNotAllowed, "this route takes "+method)
		})
	}
	route(http.MethodGet, "status", g.status)
	route(http.MethodPost, "pick", g.pick)
	route(http.MethodDelete, "reservations/{id}", g.endReservation)
	route(http.MethodPost, "dialout", g.dialOut)
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		refuse(w, http.StatusNotFound, "no such route: the registry has status, pick, reservations/{id} and dialout")
	})
	return mux
}

// readBody returns the body without any byte order mark, or else answers the request.
func readBody(w http.ResponseWriter, r *http.Request, limit int64) (body []byte, ok bool) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		refuse(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than the limit of %d KiB", limit>>10))
	} else if err != nil {
		refuse(w, http.StatusBadRequest, "the body did not arrive whole")
	}
	return bytes.TrimPrefix(body, []byte("\ufeff")), err == nil
}

type problem struct {
	Error string `json:"error"`
}

func refuse(w http.ResponseWriter, status int, why string) { answer(w, status, problem{why}) }

func answer[T problem | capacity | choice](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the caller has gone
}
