package outbound

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/fleet"
	"callgate/internal/wire/httpwire"
)

const (
	maxPickBody = 64 << 10
	defaultTTL  = 10 * time.Second
	maxTTL      = time.Hour
	lagPoll     = 10 * time.Millisecond
)

// choice is the answer to a pick.
type choice struct {
	Fleet       string    `json:"fleet"`
	URL         string    `json:"url"`
	Pool        string    `json:"pool"`
	Reservation string    `json:"reservation"`
	ExpiresAt   time.Time `json:"expires_at"`
}

func (g *Registry) pick(w http.ResponseWriter, r *http.Request) error {
	body, err := readBody(w, r, maxPickBody)
	if err != nil {
		return err
	}
	request, err := parsePick(body)
	if err != nil {
		return httpwire.Errorf(http.StatusBadRequest, "%v", err)
	}
	pool, err := g.poolNamed(cmp.Or(request.Pool, r.URL.Query().Get("pool")))
	if err != nil {
		return err
	}
	ttl := time.Duration(request.Seconds * float64(time.Second))
	reservation, err := g.Pool.ReserveIn(r.Context(), pool.Overflows(), ttl)
	if err != nil {
		return httpwire.Errorf(http.StatusServiceUnavailable, noFleet)
	}
	target := reservation.Target()
	g.Log.Info("worker reserved", "fleet", target.Name, "reservation", reservation.ID(), "ttl", ttl.String())
	return httpwire.WriteJSON(w, http.StatusOK, choice{
		Fleet: target.Name, URL: target.URL, Pool: fleet.PoolName(target.Group),
		Reservation: reservation.ID(), ExpiresAt: reservation.Expires().UTC().Truncate(time.Millisecond),
	})
}

// pickRequest is the body of a pick.
type pickRequest struct {
	Seconds float64 `json:"ttl_seconds"`
	Pool    string  `json:"pool"`
}

func parsePick(body []byte) (pickRequest, error) {
	request := pickRequest{Seconds: defaultTTL.Seconds()}
	if len(bytes.TrimSpace(body)) == 0 {
		return request, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields() // a misspelt field would silently get the default
	switch {
	case !json.Valid(body) || decoder.Decode(&request) != nil:
		return request, fmt.Errorf(`the body must be empty, or a JSON object like {"ttl_seconds": %g} with no other field but "pool"`, defaultTTL.Seconds())
	case request.Seconds <= 0 || request.Seconds > maxTTL.Seconds():
		return request, fmt.Errorf("ttl_seconds is %g: expected more than 0 and at most %g", request.Seconds, maxTTL.Seconds())
	}
	return request, nil
}

func (g *Registry) endReservation(w http.ResponseWriter, r *http.Request) error {
	reservation := g.find(r.Context(), r.PathValue("id"))
	if reservation == nil {
		return httpwire.Errorf(http.StatusNotFound, "no such reservation: it may have expired")
	}
	reservation.End()
	g.Log.Info("reservation ended", "fleet", reservation.Target().Name, "reservation", reservation.ID())
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// find waits for news of a reservation that another ingress may just have made.
func (g *Registry) find(ctx context.Context, id string) *balancer.Reservation {
	for left := g.Lag; ; left -= lagPoll {
		if reservation := g.Pool.Reservation(id); reservation != nil || left <= 0 || ctx.Err() != nil {
			return reservation
		}
		time.Sleep(lagPoll)
	}
}
