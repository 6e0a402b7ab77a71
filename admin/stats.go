package admin

import (
	"embed"
	"io"
	"io/fs"
	"net/http"
	"strings"
)

//go:embed page
var pageFiles embed.FS

// pagePolicy lets the page load its own files and talk to its own origin. Trusted
// types close innerHTML and its like, so that no text can become markup.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// statsHandler serves /stats, what lies under it, and /stats;csv.
func (a *Admin) statsHandler() http.Handler { return methods{"GET": a.getStats} }

func (a *Admin) getStats(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Security-Policy", pagePolicy)
	w.Header().Set("Cache-Control", "no-store")

	// HAProxy's options follow the path or the query, each after a semicolon.
	path, _, _ := strings.Cut(r.URL.Path, ";")
	options := r.URL.Path + r.URL.RawQuery
	switch name := strings.Trim(strings.TrimPrefix(path, "/stats"), "/"); {
	case name == "data":
		return replyJSON(w, http.StatusOK, a.pageData(parsePageQuery(r.URL.Query())))
	case name != "":
		return servePageFile(w, r, name)
	case strings.Contains(options, ";csv"):
		filter := everyRow()
		filter.hideDown = strings.Contains(options, ";up")
		filter.hideMaint = filter.hideDown || strings.Contains(options, ";no-maint")
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = io.WriteString(w, a.statCSV(filter))
		return nil
	default:
		return servePageFile(w, r, "stats.html")
	}
}

func servePageFile(w http.ResponseWriter, r *http.Request, name string) error {
	name = "page/" + name
	if _, err := fs.Stat(pageFiles, name); err != nil {
		return noRoute(w, r)
	}
	http.ServeFileFS(w, r, pageFiles, name)
	return nil
}
