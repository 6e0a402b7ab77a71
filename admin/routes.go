package admin

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"

	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/adminapi/page"
	"callgate/internal/adminapi/prom"
	"callgate/internal/adminapi/rest"
	"callgate/internal/wire/httpwire"
)

// registryPrefix starts the path of each route of [Admin.Registry].
const registryPrefix = "/api/v1/fleet/"

// routes is the listener's table, but for the registry's part.
func (a *Admin) routes() []httpwire.Route {
	source := a.source()
	return slices.Concat(rest.Routes(source), prom.Routes(source), page.Routes(source, &a.graph))
}

// Handler returns the routes of the admin listener. Call it once.
func (a *Admin) Handler() http.Handler {
	router := httpwire.NewRouter(a.routes(), adminapi.NoRoute)
	return a.guard(func(w http.ResponseWriter, r *http.Request) error {
		if a.Registry != nil && strings.HasPrefix(r.URL.Path, registryPrefix) {
			a.Registry.ServeHTTP(w, r) // it has limits of its own
			return nil
		}
		// Read here, so that the limit holds even for a route that has no use for a body.
		body, refusal := httpwire.ReadBody(w, r, api.MaxBody)
		if refusal != nil {
			return refusal
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		if options, ok := strings.CutPrefix(r.URL.Path, "/stats;"); ok {
			r.URL.Path = "/stats/;" + options // no pattern matches a part of a segment
		}
		router.ServeHTTP(w, r)
		return nil
	})
}
