package proxy

import (
	"net/http"
	"strings"

	"callgate/internal/call/history"
	"callgate/internal/call/outcome"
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

// list shows a connected call to operators, until ended.
func (p *Proxy) list(c *call, tunnel *relay.Tunnel) {
	c.Answer(http.StatusSwitchingProtocols, outcome.Connected)
	c.entry = p.outputs().Begin(func() history.Record { return c.describe(tunnel.Summary()) })
	c.unlist = p.Calls.Add(c.describe, c.fleet, tunnel)
}

// findCarrierID looks through one of the carrier's first messages, and keeps nothing else of it.
func (p *Proxy) findCarrierID(c *call, message []byte) {
	if found := p.CallIDFields.Find(message, c.carrierID); found != c.carrierID {
		c.carrierID = found
		c.change(func(r *history.Record) { r.CarrierCallID = history.Cut(found.Text) })
	}
}

// ended records a connected call.
func (p *Proxy) ended(c *call, summary relay.Summary) {
	defer c.unlist() // last, so that the call can be found throughout, and a stopping process waits
	record := c.describe(summary)
	record.End(summary.Ending)
	c.entry.End(&record)
}

// record records a call that did not connect.
func (p *Proxy) record(c *call, refused *refusal) {
	c.Answer(refused.status, refused.outcome)
	c.Reason = refused.reason
	p.outputs().Refused(&c.Record, !c.admitted)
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
		c.Path = startOf(r.URL.Path)
		w.Header().Set("X-Request-Id", c.ID)
		p.record(c, &refusal{status: http.StatusNotFound, outcome: outcome.BadRequest, reason: "no route has this path: see CALLGATE_ROUTES"})
	}
	http.NotFound(w, r)
}

// startOf returns as much of a path as a route and a bot would take. The rest could hold a secret.
func startOf(path string) string {
	if segments := strings.SplitN(path, "/", 4); len(segments) == 4 {
		path = strings.Join(segments[:3], "/") + "/…"
	}
	return history.Cut(path)
}
