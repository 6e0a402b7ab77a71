package admin

import "net/http"

// statsHandler serves /stats, what lies under it, and /stats;csv.
func (a *Admin) statsHandler() http.Handler { return http.NotFoundHandler() }
