package proxy

import (
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"

	"callgate/balancer"
	"callgate/internal/access"
	"callgate/internal/call/history"
	"callgate/internal/call/hold"
	"callgate/internal/call/live"
	"callgate/internal/carrier"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/internal/wire/listener"
	"callgate/internal/wire/relay"
)

// Observer hears how fleets deal with calls.
type Observer interface {
	Refused(fleet string)
	Failed(fleet string)
	Carried(fleet string, in, out int64)
}

// Proxy serves the routes of calls.
type Proxy struct {
	Policy
	// Next serves all other paths. If it is nil they get 404.
	Next http.Handler
	// Access decides who may call. If it is nil, anyone may.
	Access *access.Gate

	Pool     *balancer.Pool
	Relay    *relay.Relay
	Calls    *live.Table
	Observer Observer       // may be nil
	Roster   *roster.Roster // counts what Observer hears, by fleet and not by name; may be nil
	Metrics  *metrics.Metrics
	Log      *slog.Logger // gets one line a call

	History      history.Writer // may be nil
	Sounds       *hold.Sounds   // may be nil
	CallIDFields carrier.IDFields

	webhooks      webhookLimits
	knownPolicies atomic.Pointer[poolPolicies]
	outputsOnce   sync.Once
	outputList    history.Writers
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r = inOriginForm(r)
	if p.serveWebhook(w, r) {
		return
	}
	target, onRoute := p.meet(r)
	passesAsPlain := p.PassPlain && !upgradesToWebSocket(r.Header)
	if !onRoute || passesAsPlain {
		p.passOn(w, r)
		return
	}
	// Whatever follows a request that is not upgraded must never be read as another.
	w.Header().Set("Connection", "close")

	c := p.newCall(r, target)
	refused := p.admit(w, r, c)
	defer func() {
		if !c.relayed {
			c.release()
		}
	}()
	if refused == nil {
		refused = target.check(r)
	}
	if refused != nil {
		p.refuse(w, c, refused)
		return
	}
	listener.Admit(r)
	c.admitted, c.way = true, c.pool.NextWay()
	if c.confined {
		c.way = c.way.Confined()
	}
	req := p.newRequest(r, c)
	link, refused := p.place(r.Context(), c, req)
	if refused == nil {
		p.connect(w, c, req, link)
		return
	}
	if refused.holdable {
		refused = p.hold(w, r, c, refused)
	}
	if refused != nil {
		p.refuse(w, c, refused)
	}
}
