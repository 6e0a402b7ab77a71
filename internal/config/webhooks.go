package config

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"callgate/internal/wire/httpwire"
)

var webhookMethods = []string{
	http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions,
}

// Webhook is one item of CALLGATE_WEBHOOKS.
type Webhook struct {
	Method string // empty for any
	Path   string
	// Below says that it takes the paths below Path, which then ends in a slash, and not Path itself.
	Below bool
}

// String returns the item as it is written.
func (w Webhook) String() string {
	text := strings.TrimSpace(w.Method + " " + w.Path)
	if w.Below {
		text += "*"
	}
	return text
}

// Overlaps reports whether the two list the same path, for some method alike.
func (w Webhook) Overlaps(other Webhook) bool {
	sameMethod := w.Method == other.Method || w.Method == "" || other.Method == ""
	return sameMethod && w.Path == other.Path && w.Below == other.Below
}

// Takes reports whether a request is for this webhook. The path is as it was sent, and as
// the fleet will get it: one that some server could read as an unlisted route is not taken.
func (w Webhook) Takes(method, path string) bool {
	takenAsAny := w.Method == "" && slices.Contains(webhookMethods, method)
	if method != w.Method && !takenAsAny {
		return false
	}
	rest, within := strings.CutPrefix(path, w.Path)
	if !w.Below || !within {
		return path == w.Path
	}
	segments, unambiguous := httpwire.Segments(rest)
	// Some servers read /status/ and /status/;x as /status.
	return unambiguous && (len(segments) > 0 || w.Path == "/")
}

func webhooks(s string) ([]Webhook, error) {
	list, err := listOf(webhook)(s)
	if len(list) > maxRoutes {
		return nil, fmt.Errorf("more than the limit of %d paths: end one in /* to list all below it", maxRoutes)
	}
	return list, err
}

func webhook(s string) (Webhook, error) {
	var w Webhook
	switch words := strings.Fields(s); {
	case len(words) == 1:
		w.Path = words[0]
	case len(words) == 2 && slices.Contains(webhookMethods, strings.ToUpper(words[0])):
		w.Method, w.Path = strings.ToUpper(words[0]), words[1]
	default:
		return w, errors.New("expected a path with an optional method, such as POST /incoming-call, and commas between them")
	}
	w.Below = strings.HasSuffix(w.Path, "/*")
	if w.Below {
		w.Path = strings.TrimSuffix(w.Path, "*")
	}
	if strings.Contains(w.Path, "*") {
		return w, errors.New("a * may only end a path, after a slash, as in /status/*")
	}
	if _, err := route(w.Path); err != nil {
		return w, errors.New("expected a path such as /incoming-call, with no host, query, escape or dot segment")
	}
	return w, nil
}
