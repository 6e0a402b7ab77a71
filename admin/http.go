package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"callgate/balancer"
	"callgate/internal/adminapi/api"
	"callgate/internal/fleet/roster"
	"callgate/internal/printable"
)

// Handler returns the routes of the admin listener. Call it once.
func (a *Admin) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", endpoint(noRoute))
	mux.Handle("/readyz", methods{"GET": a.ready})
	mux.Handle("/metrics", methods{"GET": a.metricsEndpoint()})
	mux.Handle("/api/v1/status", methods{"GET": a.getStatus})
	mux.Handle("/api/v1/fleets", methods{"GET": a.getFleets, "POST": a.addFleet})
	mux.Handle("/api/v1/fleets/{name}", methods{"GET": a.getFleet, "PUT": a.putFleet, "DELETE": a.deleteFleet})
	for _, state := range []balancer.State{balancer.Ready, balancer.Drain, balancer.Maint} {
		mux.Handle("/api/v1/fleets/{name}/"+string(state), methods{"POST": a.postState(state)})
	}
	mux.Handle("/api/v1/calls", methods{"GET": a.getCalls})
	mux.Handle("/api/v1/calls/{id}", methods{"DELETE": a.deleteCall})

	stats := a.statsHandler()
	return a.guard(func(w http.ResponseWriter, r *http.Request) error {
		p := r.URL.Path
		if a.Registry != nil && strings.HasPrefix(p, "/api/v1/fleet/") {
			a.Registry.ServeHTTP(w, r) // it has limits of its own
			return nil
		}
		if err := holdBody(w, r); err != nil {
			return err
		}
		switch {
		case p == "/stats", strings.HasPrefix(p, "/stats/"), strings.HasPrefix(p, "/stats;"):
			stats.ServeHTTP(w, r)
		case p != path.Clean("/"+p): // which ServeMux would redirect
			return noRoute(w, r)
		default:
			mux.ServeHTTP(w, r)
		}
		return nil
	})
}

// endpoint is a handler that returns its failure instead of writing it.
type endpoint func(http.ResponseWriter, *http.Request) error

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := e(w, r)
	if err == nil {
		return
	}
	refusal, ok := errors.AsType[*api.Error](err)
	if !ok {
		refusal = &api.Error{Status: httpStatusOf(err), Message: err.Error()}
	}
	if errors.Is(err, roster.ErrUpgrading) {
		w.Header().Set("Retry-After", "1")
	}
	_ = replyJSON(w, refusal.Status, refusal) // two strings always encode
}

func httpStatusOf(err error) int {
	switch {
	case errors.Is(err, roster.ErrUnknown):
		return http.StatusNotFound
	case errors.Is(err, roster.ErrInvalid):
		return http.StatusBadRequest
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

func httpError(status int, format string, args ...any) error {
	return &api.Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

func noRoute(_ http.ResponseWriter, r *http.Request) error {
	return httpError(http.StatusNotFound, "no such route: %s; try /api/v1/fleets or /stats", printable.Excerpt(r.URL.Path))
}

// methods is one path's endpoints. ServeMux could choose among them, but would
// refuse the other methods in plain text.
type methods map[string]endpoint

func (m methods) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	chosen := m[r.Method]
	if r.Method == http.MethodHead {
		chosen = m[http.MethodGet]
	}
	if chosen == nil {
		chosen = m.notAllowed
	}
	chosen.ServeHTTP(w, r)
}

func (m methods) notAllowed(w http.ResponseWriter, r *http.Request) error {
	allowed := strings.Join(slices.Sorted(maps.Keys(m)), ", ")
	w.Header().Set("Allow", allowed)
	return httpError(http.StatusMethodNotAllowed, "this route takes %s, not %.20s", allowed, r.Method)
}

// holdBody reads the body into memory, so that the limit holds even for a route
// that has no use for it.
func holdBody(w http.ResponseWriter, r *http.Request) error {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, api.MaxBody))
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return httpError(http.StatusRequestEntityTooLarge, "the body is over the limit of %d KiB", api.MaxBody>>10)
	} else if err != nil {
		return httpError(http.StatusBadRequest, "the body broke off: %v", err)
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	return nil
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
	return value, httpError(http.StatusBadRequest, "bad body: %.100s: expected JSON such as %s", cause, example)
}

func replyJSON[T any](w http.ResponseWriter, status int, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // the client has gone, and there is no one else to tell
	return nil
}
