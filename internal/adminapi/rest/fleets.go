package rest

import (
	"fmt"
	"net/http"
	"time"

	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/membership/roster"
	"callgate/internal/wire/httpwire"
)

// The limits on a registration's ttl_seconds.
const (
	minTTL = 100 * time.Millisecond
	maxTTL = 24 * time.Hour
)

func (s *server) getFleets(w http.ResponseWriter, _ *http.Request) error {
	return httpwire.WriteJSON(w, http.StatusOK, s.apiFleets())
}

func (s *server) getPools(w http.ResponseWriter, _ *http.Request) error {
	return httpwire.WriteJSON(w, http.StatusOK, s.Pools(s.AllFleets()))
}

func (s *server) getFleet(w http.ResponseWriter, r *http.Request) error {
	return s.replyFleet(w, r, http.StatusOK)
}

func (s *server) replyFleet(w http.ResponseWriter, r *http.Request, status int) error {
	f, err := s.Fleet(r.PathValue("name"))
	if err != nil {
		return err
	}
	return httpwire.WriteJSON(w, status, f.Fleet)
}

func (s *server) operate(operation adminapi.Operation) httpwire.Endpoint {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := operation.Do(s.Source, r.PathValue("name"), requester(r)); err != nil {
			return err
		}
		return s.getFleet(w, r)
	}
}

func (s *server) putFleet(w http.ResponseWriter, r *http.Request) error {
	body, err := decodeBody[api.Registration](r, `{"url": "https://fleet3.example.com", "maxconn": 16}`)
	if err != nil {
		return err
	}
	t := body.TTLSeconds
	if outOfRange := t < minTTL.Seconds() || t > maxTTL.Seconds(); t != 0 && outOfRange {
		return httpwire.Errorf(http.StatusBadRequest, "ttl_seconds is %v: expected %v to %v", t, minTTL.Seconds(), maxTTL.Seconds())
	}
	ttl := time.Duration(body.TTLSeconds * float64(time.Second))
	if ttl > 0 {
		if err := s.Roster.CheckRegistrant(r.Context(), r.PathValue("name"), body.URL); err != nil {
			return err
		}
	}
	put := s.Roster.Put
	if isRegistrant(r) {
		put = s.Roster.Register
	}
	created, err := put(roster.Request{Name: r.PathValue("name"), URL: body.URL, Pool: body.Pool, Cap: body.MaxConn, TTL: ttl, By: requester(r)})
	if err != nil {
		return err
	}
	status := http.StatusOK
	if created {
		status = http.StatusCreated
	}
	if ttl == 0 {
		return s.replyFleet(w, r, status)
	}
	// Every host renews every few seconds, which is too often to search the bots for failing ones.
	f, err := s.Roster.Fleet(r.PathValue("name"))
	if err != nil {
		return err
	}
	return httpwire.WriteJSON(w, status, adminapi.Describe(f).Fleet)
}

func (s *server) addFleet(w http.ResponseWriter, r *http.Request) error {
	body, err := decodeBody[api.Addition](r, `{"url": "https://fleet3.example.com"}`)
	if err != nil {
		return err
	}
	probe, err := s.Roster.Add(r.Context(), roster.Request{Name: body.Name, URL: body.URL, Pool: body.Pool, By: requester(r)}, body.DryRun)
	switch {
	case err != nil:
		return err
	case !probe.Verdict.Pass:
		return &api.Error{
			Status: http.StatusUnprocessableEntity, Step: probe.Step,
			Message: fmt.Sprintf("%s failed the %s step, and was not added: %s", probe.Spec.URL(), probe.Step, probe.Verdict.Reason),
		}
	case body.DryRun:
		return httpwire.WriteJSON(w, http.StatusOK, apiAdded(probe, true))
	default:
		return httpwire.WriteJSON(w, http.StatusCreated, apiAdded(probe, false))
	}
}

func (s *server) deleteFleet(w http.ResponseWriter, r *http.Request) error {
	remove := s.Roster.Remove
	if isRegistrant(r) {
		remove = s.Roster.Withdraw
	}
	if err := remove(r.PathValue("name"), requester(r)); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
