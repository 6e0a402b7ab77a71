package admin

import (
	"embed"
	"encoding/json"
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
func (a *Admin) statsHandler() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", pagePolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")

		// HAProxy's options follow the path or the query, each after a semicolon.
		path, _, _ := strings.Cut(r.URL.Path, ";")
		name := strings.Trim(strings.TrimPrefix(path, "/stats"), "/")
		switch options := r.URL.Path + r.URL.RawQuery; {
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			header.Set("Allow", "GET, HEAD")
			http.Error(w, "the stats page is read-only: make changes through /api/v1", http.StatusMethodNotAllowed)
		case name == "" && strings.Contains(options, ";csv"):
			filter := everyRow()
			filter.hideDown = strings.Contains(options, ";up")
			filter.hideMaint = filter.hideDown || strings.Contains(options, ";no-maint")
			header.Set("Content-Type", "text/plain; charset=utf-8")
			_, _ = io.WriteString(w, a.statCSV(filter))
		case name == "":
			http.ServeFileFS(w, r, pageFiles, "page/stats.html")
		case name == "data":
			header.Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(a.pageData(parsePageQuery(r.URL.Query())))
		case fs.ValidPath(name):
			http.ServeFileFS(w, r, pageFiles, "page/"+name)
		default:
			http.NotFound(w, r)
		}
	})
}
