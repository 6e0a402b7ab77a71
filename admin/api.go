package admin

import (
	"fmt"
	"io"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/adminapi/api"
	"callgate/internal/call/live"
)

// The limits on a registration's ttl_seconds.
const (
	minTTL = 100 * time.Millisecond
	maxTTL = 24 * time.Hour
)

func (a *Admin) ready(w http.ResponseWriter, _ *http.Request) error {
	switch {
	case a.Process.Stopping():
		return httpError(http.StatusServiceUnavailable, "stopping")
	case a.Pool.Alive():
		_, _ = io.WriteString(w, "ok\n")
		return nil
	case a.Workers:
		return httpError(http.StatusServiceUnavailable, "no worker is alive")
	default:
		return httpError(http.StatusServiceUnavailable, "no fleet is alive")
	}
}

func (a *Admin) getStatus(w http.ResponseWriter, _ *http.Request) error {
	return replyJSON(w, http.StatusOK, a.apiStatus())
}

func (a *Admin) getFleets(w http.ResponseWriter, _ *http.Request) error {
	return replyJSON(w, http.StatusOK, a.apiFleets())
}

func (a *Admin) getFleet(w http.ResponseWriter, r *http.Request) error {
	return a.replyFleet(w, r, http.StatusOK)
}

func (a *Admin) replyFleet(w http.ResponseWriter, r *http.Request, status int) error {
	f, err := a.Roster.Fleet(r.PathValue("name"))
	if err != nil {
		return err
	}
	return replyJSON(w, status, apiFleet(f))
}

func (a *Admin) postState(state balancer.State) endpoint {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := a.Roster.SetState(r.PathValue("name"), state, requester(r)); err != nil {
			return err
		}
		return a.getFleet(w, r)
	}
}

func (a *Admin) putFleet(w http.ResponseWriter, r *http.Request) error {
	body, err := decodeBody[api.Registration](r, `{"url": "https://fleet3.example.com", "maxconn": 16}`)
	if err != nil {
		return err
	}
	if s := body.TTLSeconds; s != 0 && (s < minTTL.Seconds() || s > maxTTL.Seconds()) {
		return httpError(http.StatusBadRequest, "ttl_seconds is %v: expected %v to %v", s, minTTL.Seconds(), maxTTL.Seconds())
	}
	ttl := time.Duration(body.TTLSeconds * float64(time.Second))
	created, err := a.Roster.Put(r.PathValue("name"), body.URL, body.MaxConn, ttl, requester(r))
	if err != nil {
		return err
	}
	if created {
		return a.replyFleet(w, r, http.StatusCreated)
	}
	return a.getFleet(w, r)
}

func (a *Admin) addFleet(w http.ResponseWriter, r *http.Request) error {
	body, err := decodeBody[api.Addition](r, `{"url": "https://fleet3.example.com"}`)
	if err != nil {
		return err
	}
	trial, err := a.Roster.Add(r.Context(), body.Name, body.URL, body.DryRun, requester(r))
	switch {
	case err != nil:
		return err
	case !trial.Verdict.Pass:
		return &api.Error{
			Status: http.StatusUnprocessableEntity, Step: trial.Step,
			Message: fmt.Sprintf("%s failed the %s step, and was not added: %s", trial.Spec.URL(), trial.Step, trial.Verdict.Reason),
		}
	case body.DryRun:
		return replyJSON(w, http.StatusOK, apiAdded(trial, true))
	default:
		return replyJSON(w, http.StatusCreated, apiAdded(trial, false))
	}
}

func (a *Admin) deleteFleet(w http.ResponseWriter, r *http.Request) error {
	if err := a.Roster.Remove(r.PathValue("name"), requester(r)); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *Admin) getCalls(w http.ResponseWriter, _ *http.Request) error {
	return replyJSON(w, http.StatusOK, append([]live.Call{}, a.Process.List()...))
}

func (a *Admin) deleteCall(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	if a.Process.HangUp(id) == 0 {
		return httpError(http.StatusNotFound, "no such call: %.80q", id)
	}
	a.Log.Logger.Info("call hung up", "call", id, "by", requester(r))
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// requester says, for the log, who asked for a change.
func requester(r *http.Request) string { return "the API, from " + r.RemoteAddr }
