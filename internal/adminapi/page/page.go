// Package page serves the stats page.
package page

import (
	"embed"
	"io"
	"io/fs"
	"net/http"
	"strings"

	"callgate/internal/adminapi"
	"callgate/internal/adminapi/haproxy"
	"callgate/internal/wire/httpwire"
)

//go:embed static
var pageFiles embed.FS

// pagePolicy lets the page load its own files and talk to its own origin. Trusted
// types close innerHTML and its like, so that no text can become markup.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

type server struct {
	*adminapi.Source
	graph *Graph
}

// Routes returns /stats and what lies under it.
func Routes(source *adminapi.Source, graph *Graph) []httpwire.Route {
	s := &server{source, graph}
	return []httpwire.Route{
		{Method: "GET", Path: "/stats", Handle: s.getStats},
		{Method: "GET", Path: "/stats/{file...}", Handle: s.getStats},
	}
}

func (s *server) getStats(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Security-Policy", pagePolicy)
	w.Header().Set("Cache-Control", "no-store")

	// HAProxy's options follow the path or the query, each after a semicolon.
	path, _, _ := strings.Cut(r.URL.Path, ";")
	options := r.URL.Path + r.URL.RawQuery
	switch name := strings.Trim(strings.TrimPrefix(path, "/stats"), "/"); {
	case name == "data":
		return httpwire.WriteJSON(w, http.StatusOK, s.pageData(parsePageQuery(r.URL.Query())))
	case name == "recent":
		return httpwire.WriteJSON(w, http.StatusOK, s.recentCalls(r.Context(), r.URL.Query().Has("failed")))
	case name != "":
		return servePageFile(w, r, name)
	case strings.Contains(options, ";csv"):
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = io.WriteString(w, haproxy.CSV(s.Source, options))
		return nil
	default:
		return servePageFile(w, r, "stats.html")
	}
}

func servePageFile(w http.ResponseWriter, r *http.Request, name string) error {
	name = "static/" + name
	if _, err := fs.Stat(pageFiles, name); err != nil {
		return adminapi.NoRoute(w, r)
	}
	http.ServeFileFS(w, r, pageFiles, name)
	return nil
}
