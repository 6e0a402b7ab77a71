package httpwire

import (
	"errors"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
)

// Endpoint is a handler that returns its failure instead of writing it. A failure
// that is not an [Error] is answered with 500.
type Endpoint func(http.ResponseWriter, *http.Request) error

func (e Endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := e(w, r)
	if err == nil {
		return
	}
	refusal, ok := errors.AsType[*Error](err)
	if !ok {
		refusal = Errorf(http.StatusInternalServerError, "%v", err)
	}
	_ = WriteJSON(w, refusal.Status, refusal) // strings always encode
}

// Route is one row of a table of routes.
type Route struct {
	Method string // GET also answers HEAD
	Path   string // a pattern of [http.ServeMux]
	Handle Endpoint
}

// Router serves a table of routes. Unlike a bare [http.ServeMux], it refuses in
// JSON and never redirects.
type Router struct {
	routes   []Route
	mux      *http.ServeMux
	notFound Endpoint
}

// NewRouter returns a router that gives notFound the paths that routes lacks.
func NewRouter(routes []Route, notFound Endpoint) *Router {
	rt := &Router{routes: routes, mux: http.NewServeMux(), notFound: notFound}
	rt.mux.Handle("/", notFound)
	byPath := map[string]methods{}
	for _, route := range routes {
		if byPath[route.Path] == nil {
			byPath[route.Path] = methods{}
			rt.mux.Handle(route.Path, Endpoint(byPath[route.Path].serve))
		}
		byPath[route.Path][route.Method] = route.Handle
	}
	return rt
}

// Routes returns the table.
func (rt *Router) Routes() []Route { return slices.Clone(rt.routes) }

func (rt *Router) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if p := r.URL.Path; strings.Contains(p, "//") || strings.TrimSuffix(p, "/") != path.Clean("/"+p) {
		rt.notFound.ServeHTTP(w, r)
		return
	}
	rt.mux.ServeHTTP(w, r)
}

// methods is one path's endpoints.
type methods map[string]Endpoint

func (m methods) serve(w http.ResponseWriter, r *http.Request) error {
	chosen := m[r.Method]
	if r.Method == http.MethodHead {
		chosen = m[http.MethodGet]
	}
	if chosen != nil {
		return chosen(w, r)
	}
	allowed := strings.Join(slices.Sorted(maps.Keys(m)), ", ")
	w.Header().Set("Allow", allowed)
	return Errorf(http.StatusMethodNotAllowed, "this route takes %s, not %.20s", allowed, r.Method)
}
