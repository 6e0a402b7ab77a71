package proxy

import (
	"crypto/rand"
	"encoding/hex"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/call/history"
	"callgate/internal/call/httpwire"
	"callgate/internal/call/listener"
	"callgate/internal/call/live"
	"callgate/internal/call/relay"
	"callgate/internal/fleet/roster"
	"callgate/internal/metrics"
)

// Observer hears how fleets deal with calls.
type Observer interface {
	Refused(fleet string)
	Failed(fleet string)
	Carried(fleet string, in, out int64)
}

// Policy says how hard to try for a call.
type Policy struct {
	QueueTimeout    time.Duration // for all of a call's tries together
	ResponseTimeout time.Duration
	Retries         int
	Retry429        bool

	// Routes are the paths that take calls, each with all below it. They have no
	// trailing slash, except for "/". With none, they are /ws and /exotel.
	Routes []string
	// OwnHost gives a fleet its own name as the Host, in place of the carrier's.
	OwnHost bool
	// TrustedProxies may say who the caller is.
	TrustedProxies []netip.Prefix
	// Unplaced, if set, answers a call that no fleet took or refused for itself,
	// in place of the 429, 502, 503 or 504 that it would get.
	Unplaced *httpwire.Answer
	// PassPlain gives Next the requests on a call's path that ask for no WebSocket.
	PassPlain bool
	// FreeOnClose frees a slot when the fleet closes, before the carrier has too.
	FreeOnClose bool
}

// Proxy serves the routes of calls.
type Proxy struct {
	Policy
	// Next serves all other paths. If it is nil they get 404.
	Next http.Handler

	Pool     *balancer.Pool
	Relay    *relay.Relay
	Calls    *live.Table
	Observer Observer       // may be nil
	Roster   *roster.Roster // counts what Observer hears, by fleet and not by name; may be nil
	Metrics  *metrics.Metrics
	Log      *slog.Logger // gets one line a call

	History      history.Writer // may be nil
	CallIDFields history.IDFields

	strangers strangerLimit
}

// call is one call, from its request to its line in the log.
type call struct {
	live.Call
	trace
	admitted bool // its request was sound
	waited   time.Duration
	attempts []attempt.Record
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r = inOriginForm(r)
	target, ok := parseTarget(p.Routes, r.RequestURI)
	if !ok || p.PassPlain && !upgradesToWebSocket(r.Header) {
		p.passOn(w, r)
		return
	}
	// Whatever follows a request that is not upgraded must never be read as another.
	w.Header().Set("Connection", "close")

	c := &call{Call: live.Call{
		ID: p.callID(r), Route: target.route, Bot: target.bot,
		Caller: httpwire.Caller(r, p.TrustedProxies), Started: time.Now(),
	}}
	if refused := target.check(r); refused != nil {
		p.refuse(w, c, refused)
		return
	}
	listener.Admit(r)
	c.admitted = true
	link, refused := p.place(r, c)
	if refused != nil {
		p.refuse(w, c, refused)
		return
	}
	p.connect(w, c, link)
}

// connect passes the 101 on, and leaves the link and its slot to the relay.
func (p *Proxy) connect(w http.ResponseWriter, c *call, link *attempt.Link) {
	relayed := false
	defer func() {
		if !relayed {
			link.Close()
		}
	}()
	carrier, err := switchProtocols(w, link.Header)
	if err != nil {
		p.record(c, abandoned())
		return
	}
	p.Metrics.Calls(c.Route, metrics.Connected).Inc()
	p.Metrics.QueueWait.Observe(c.waited.Seconds())
	p.Metrics.SetUp.Observe(time.Since(c.Started).Seconds())

	c.connecting()
	slot := link.Slot
	options := relay.Options{Done: func(summary relay.Summary) {
		// The slot goes last: a stopping process exits when none is left.
		defer slot.Release()
		p.carried(slot, summary)
		p.ended(c, summary)
	}}
	options.Text = func(message []byte) { p.findCarrierID(c, message) }
	if p.FreeOnClose {
		options.FleetGone = slot.Release
	}
	tunnel := p.Relay.Start(carrier, relay.End{Conn: link.Conn, Buffered: link.Buffered}, options)
	relayed = true
	p.list(c, slot.Fleet(), tunnel)
}

func (p *Proxy) carried(slot *balancer.Slot, summary relay.Summary) {
	if p.Roster != nil {
		p.Roster.Tally(slot.Fleet()).Carried(summary.FromCarrier, summary.FromFleet)
	}
	if p.Observer != nil {
		p.Observer.Carried(slot.Target().Name, summary.FromCarrier, summary.FromFleet)
	}
}

// callID keeps the id that a trusted proxy gave the call, so that logs line up.
func (p *Proxy) callID(r *http.Request) string {
	var id [8]byte
	if given := r.Header.Get("X-Request-Id"); len(given) == 2*len(id) && httpwire.Trusted(r, p.TrustedProxies) {
		if _, err := hex.Decode(id[:], []byte(given)); err == nil {
			return given
		}
	}
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}
