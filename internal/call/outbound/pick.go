package outbound

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"callgate/balancer"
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
	Reservation string    `json:"reservation"`
	ExpiresAt   time.Time `json:"expires_at"`
}

func (g *Registry) pick(w http.ResponseWriter, r *http.Request) error {
	body, err := readBody(w, r, maxPickBody)
	if err != nil {
		return err
	}
	ttl, err := parseTTL(body)
	if err != nil {
		return httpwire.Errorf(http.StatusBadRequest, "%v", err)
	}
	reservation, err := g.Pool.Reserve(r.Context(), nil, ttl)
	if err != nil {
		return httpwire.Errorf(http.StatusServiceUnavailable, noFleet)
	}
	target := reservation.Target()
	g.Log.Info("worker reserved", "fleet", target.Name, "reservation", reservation.ID(), "ttl", ttl.String())
	return httpwire.WriteJSON(w, http.StatusOK, choice{
		Fleet: target.Name, URL: target.URL,
		Reservation: reservation.ID(), ExpiresAt: reservation.Expires().UTC().Truncate(time.Millisecond),
	})
}

func parseTTL(body []byte) (time.Duration, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return defaultTTL, nil
	}
	var request struct {
		Seconds *float64 `json:"ttl_seconds"`
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields() // a misspelt field would silently get the default
	switch {
	case !json.Valid(body) || decoder.Decode(&request) != nil:
		return 0, fmt.Errorf(`the body must be empty, or a JSON object like {"ttl_seconds": %g} with no other field`, defaultTTL.Seconds())
	case request.Seconds == nil:
		return defaultTTL, nil
	case *request.Seconds <= 0 || *request.Seconds > maxTTL.Seconds():
		return 0, fmt.Errorf("ttl_seconds is %g: expected more than 0 and at most %g", *request.Seconds, maxTTL.Seconds())
	}
	return time.Duration(*request.Seconds * float64(time.Second)), nil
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
