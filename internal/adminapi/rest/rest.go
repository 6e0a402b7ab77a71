// Package rest serves the JSON API and /readyz. Its types and its client are in package api.
package rest

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/membership/roster"
	"callgate/internal/wire/httpwire"
)

type server struct{ *adminapi.Source }

// Routes returns the API's part of the admin listener's table.
func Routes(source *adminapi.Source) []httpwire.Route {
	s := &server{source}
	route := func(method, path string, handle httpwire.Endpoint) httpwire.Route {
		return httpwire.Route{Method: method, Path: path, Handle: withRosterErrors(handle)}
	}
	routes := []httpwire.Route{
		route("GET", "/readyz", s.ready),
		route("GET", "/api/v1/status", s.getStatus),
		route("GET", "/api/v1/fleets", s.getFleets),
		route("POST", "/api/v1/fleets", s.addFleet),
		route("GET", "/api/v1/fleets/{name}", s.getFleet),
		route("PUT", "/api/v1/fleets/{name}", s.putFleet),
		route("DELETE", "/api/v1/fleets/{name}", s.deleteFleet),
		route("GET", "/api/v1/pools", s.getPools),
		route("GET", "/api/v1/calls", s.getCalls),
		route("DELETE", "/api/v1/calls/{id}", s.deleteCall),
		route("GET", "/api/v1/history", s.getHistory),
		route("GET", "/api/v1/why", s.getWhy),
	}
	for _, operation := range adminapi.Operations() {
		routes = append(routes, route("POST", "/api/v1/fleets/{name}/"+operation.Verb, s.operate(operation)))
	}
	return routes
}

func (s *server) ready(w http.ResponseWriter, r *http.Request) error {
	// Only on request: a balancer that dropped the ingress would keep the challenge from it.
	if states := s.Certificates.States(); r.URL.Query().Has("certificate") && len(states) > 0 && states[0].Missing() {
		return httpwire.Errorf(http.StatusServiceUnavailable, "no certificate for %s; callgate status says why", states[0].Name)
	}
	switch {
	case s.Process.Stopping():
		return httpwire.Errorf(http.StatusServiceUnavailable, "stopping")
	case s.TakesCalls():
		_, _ = io.WriteString(w, "ok\n")
		return nil
	case s.Workers:
		return httpwire.Errorf(http.StatusServiceUnavailable, "no worker is alive")
	default:
		return httpwire.Errorf(http.StatusServiceUnavailable, "no fleet is alive")
	}
}

func (s *server) getStatus(w http.ResponseWriter, _ *http.Request) error {
	return httpwire.WriteJSON(w, http.StatusOK, s.apiStatus())
}

// withRosterErrors gives each of the roster's errors its status.
func withRosterErrors(next httpwire.Endpoint) httpwire.Endpoint {
	return func(w http.ResponseWriter, r *http.Request) error {
		err := next(w, r)
		if _, hasStatus := errors.AsType[*api.Error](err); hasStatus || err == nil {
			return err
		}
		if errors.Is(err, roster.ErrUpgrading) {
			w.Header().Set("Retry-After", "1")
		}
		return httpwire.Errorf(httpStatusOf(err), "%v", err)
	}
}

func httpStatusOf(err error) int {
	switch {
	case errors.Is(err, roster.ErrUnknown):
		return http.StatusNotFound
	case errors.Is(err, roster.ErrInvalid):
		return http.StatusBadRequest
	case errors.Is(err, roster.ErrForbidden):
		return http.StatusForbidden
	case errors.Is(err, roster.ErrConflict):
		return http.StatusConflict
	case errors.Is(err, roster.ErrUpgrading):
		return http.StatusServiceUnavailable
	case errors.Is(err, roster.ErrUnsaved):
		return http.StatusInsufficientStorage
	default:
		return http.StatusInternalServerError
	}
}

// decodeBody refuses unknown fields, as a misspelt limit must not pass for none.
func decodeBody[T any](r *http.Request, example string) (T, error) {
	var value T
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&value)
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return value, nil
		}
		err = errors.New("more follows the object")
	}
	cause := strings.TrimPrefix(err.Error(), "json: ")
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		cause = strings.TrimSpace(wrong.Field + " cannot be this " + wrong.Value)
	} else if errors.Is(err, io.EOF) {
		cause = "it is empty"
	}
	return value, httpwire.Errorf(http.StatusBadRequest, "bad body: %.100s: expected JSON such as %s", cause, example)
}

// requester says, for the log, who asked for a change.
func requester(r *http.Request) string { return "the API, from " + r.RemoteAddr }
