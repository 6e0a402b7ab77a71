package rest

import (
	"context"
	"net/http"
	"strings"
)

type registrantKey struct{}

// AsRegistrant returns r marked as a host's, which may only register, renew and
// withdraw. It returns nil if r is for any other route.
func AsRegistrant(r *http.Request) *http.Request {
	name, ok := strings.CutPrefix(r.URL.Path, "/api/v1/fleets/")
	putsOrDeletes := r.Method == http.MethodPut || r.Method == http.MethodDelete
	if !ok || strings.Contains(name, "/") || !putsOrDeletes {
		return nil
	}
	return r.WithContext(context.WithValue(r.Context(), registrantKey{}, true))
}

func isRegistrant(r *http.Request) bool { return r.Context().Value(registrantKey{}) != nil }
