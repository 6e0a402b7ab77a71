package proxy

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"unicode"

	"callgate/internal/call/history"
	"callgate/internal/call/outcome"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/relay"
)

// outputs returns all that a call's record goes to. The log is last, so that whoever
// has seen a call's line finds the call in the others.
func (p *Proxy) outputs() history.Writers {
	p.outputsOnce.Do(func() {
		kept := history.Log(p.Log)
		if p.History != nil {
			kept = history.Writers{p.History, kept}
		}
		p.outputList = history.Writers{history.Count(p.Metrics), history.Ration(kept)}
	})
	return p.outputList
}

// list shows a call that has its 101 to operators and to the outputs, until ended.
func (p *Proxy) list(c *call, tunnel *relay.Tunnel, o outcome.Outcome) {
	p.answered(c, http.StatusSwitchingProtocols, o)
	c.entry = p.outputs().Begin(func() history.Record { return c.describe(tunnel.Summary()) })
	c.unlist = p.Calls.Add(c.describe, c.fleet, tunnel)
}

func (p *Proxy) answered(c *call, status int, o outcome.Outcome) {
	c.Answer(status, o)
	c.StoodStillMS = p.Relay.StoodStill(c.Started).Milliseconds()
}

// findCarrierID looks through one of the carrier's first messages, and keeps nothing else of it.
func (p *Proxy) findCarrierID(c *call, message []byte) {
	if found := p.CallIDFields.Find(message, c.carrierID); found != c.carrierID {
		c.carrierID = found
		c.change(func(r *history.Record) { r.CarrierCallID = history.Cut(found.Text) })
	}
}

// ended records a call that had its 101.
func (p *Proxy) ended(c *call, summary relay.Summary) {
	defer c.unlist() // last, so that the call can be found throughout, and a stopping process waits
	record := c.describe(summary)
	c.entry.End(&record)
}

// record records a call that did not connect.
func (p *Proxy) record(c *call, refused *refusal) {
	p.answered(c, refused.status, refused.outcome)
	c.Reason = refused.reason
	known := c.admitted || refused.outcome == outcome.CarrierFull
	p.outputs().Refused(&c.Record, !known)
}

// passOn serves a request that is not a call. An upgrade that nothing serves is
// recorded, as it may be a carrier that was given the wrong URL.
func (p *Proxy) passOn(w http.ResponseWriter, r *http.Request) {
	if p.Next != nil {
		p.Next.ServeHTTP(w, r)
		return
	}
	if upgradesToWebSocket(r.Header) {
		c := p.newCall(r, target{})
		c.Path = p.startOf(r.URL.Path)
		w.Header().Set("X-Request-Id", c.ID)
		p.record(c, &refusal{status: http.StatusNotFound, outcome: outcome.BadRequest, reason: "no route has this path: see CALLGATE_ROUTES"})
	}
	http.NotFound(w, r)
}

// Unreadable records a request that net/http has refused by itself, if it may have been a call.
func (p *Proxy) Unreadable(r *http.Request, status int) {
	r = inOriginForm(r)
	target, onRoute := p.meet(r)
	if !onRoute && !upgradesToWebSocket(r.Header) {
		return
	}
	c := p.newCall(r, target)
	if path, _, _ := strings.Cut(r.RequestURI, "?"); !onRoute {
		c.Path = p.startOf(path)
	}
	p.record(c, &refusal{status: status, outcome: outcome.BadRequest, reason: whyUnreadable(r.RequestURI, status)})
}

func whyUnreadable(target string, status int) string {
	path, _, _ := strings.Cut(target, "?")
	switch _, err := url.PathUnescape(path); {
	case status == http.StatusRequestHeaderFieldsTooLarge:
		return fmt.Sprintf("its URL and headers are over the limit of %d KiB", httpwire.MaxHead>>10)
	case err != nil:
		return "the path has a % that begins no escape, as when a placeholder was not filled in"
	case strings.ContainsFunc(target, func(r rune) bool { return r <= ' ' || r == unicode.MaxASCII }):
		return "the URL has a space or a control character that is not escaped"
	default:
		return "the request is not valid HTTP/1.1, or it broke off"
	}
}

// startOf returns as much of a path as a route and a bot would take. The rest could hold a secret.
func (p *Proxy) startOf(path string) string {
	if p.secretPaths {
		path = p.settings.ShownPath(path)
	}
	if segments := strings.SplitN(path, "/", 4); len(segments) == 4 {
		path = strings.Join(segments[:3], "/") + "/…"
	}
	return history.Cut(path)
}
