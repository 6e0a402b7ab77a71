package admin

import "net/http"

// Handler returns the routes of the admin listener. Call it once.
func (a *Admin) Handler() http.Handler { return http.NotFoundHandler() }
