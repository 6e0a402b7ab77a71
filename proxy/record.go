package proxy

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"callgate/internal/call/history"
	"callgate/internal/call/live"
	"callgate/internal/carrier"
	"callgate/internal/metrics"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/relay"
)

// Anyone can be refused at no cost, so only so many such callers are logged and kept.
const (
	strangersPerSecond = 10
	strangersAtOnce    = 100
)

// strangerLimit holds that rate. Its zero value is ready.
type strangerLimit struct {
	once    sync.Once
	limiter *rate.Limiter
}

func (l *strangerLimit) allow() bool {
	l.once.Do(func() { l.limiter = rate.NewLimiter(strangersPerSecond, strangersAtOnce) })
	return l.limiter.Allow()
}

// trace is what a call's record needs beyond what the relay counts.
type trace struct {
	setUp     time.Duration
	carrierID atomic.Pointer[carrier.CallID]

	unlist func()
	entry  history.Entry // nil without a history
}

// connecting is called between the 101 and the start of the relay.
func (c *call) connecting() {
	c.setUp, c.Status, c.Outcome = time.Since(c.Started), http.StatusSwitchingProtocols, string(metrics.Connected)
}

// list shows a connected call to operators, until ended.
func (p *Proxy) list(c *call, tunnel *relay.Tunnel) {
	c.unlist = p.Calls.Add(c.describe, c.fleet, tunnel)
	if p.History != nil {
		c.entry = p.History.Begin(func() history.Record { return c.describe(tunnel.Summary()).Record() })
	}
}

// findCarrierID looks through one of the carrier's first messages, and keeps nothing else of it.
func (p *Proxy) findCarrierID(c *call, message []byte) {
	before := c.knownID()
	if found := p.CallIDFields.Find(message, before); found != before {
		found.Text = history.Cut(found.Text)
		c.carrierID.Store(&found)
		if c.entry != nil {
			c.entry.Changed()
		}
	}
}

func (c *call) knownID() carrier.CallID {
	if id := c.carrierID.Load(); id != nil {
		return *id
	}
	return carrier.CallID{}
}

// describe returns the call as it is now. Any goroutine may call it.
func (c *call) describe(traffic relay.Summary) live.Call {
	placed := c.placement()
	tries := placed.attempts
	now := live.Call{
		ID: c.ID, Route: c.Route, Bot: c.Bot, Caller: c.Caller, Started: c.Started, Progress: c.Progress,
		BytesIn: traffic.FromCarrier, BytesOut: traffic.FromFleet,
		AgeSeconds:     time.Since(c.Started).Round(time.Millisecond).Seconds(),
		SilenceSeconds: traffic.Silence.Round(time.Millisecond).Seconds(),
	}
	now.CarrierCallID, now.WaitMS, now.SetupMS = c.knownID().Text, placed.waited.Milliseconds(), c.setUp.Milliseconds()
	now.Tries, now.Attempts = int64(len(tries)), history.NewAttempts(c.Started, tries)
	now.Fleet, now.Retried = now.Attempts.Outline()
	now.Measure(traffic)
	return now
}

// ended records a connected call.
func (p *Proxy) ended(c *call, summary relay.Summary) {
	defer c.unlist() // last, so that the call can be found throughout, and a stopping process waits
	record := c.describe(summary).Record()
	record.End(summary.Ending)
	if c.entry != nil {
		c.entry.End(&record)
	}

	p.Metrics.CallLength.Observe(time.Since(c.Started).Seconds())
	p.Metrics.History.Ended(record.EndedBy, metrics.ClassOfClose(summary.CloseCode)).Inc()
	if summary.Out.Messages > 0 {
		p.Metrics.History.FirstBotMessage.Observe(summary.Out.FirstMessage.Seconds())
	}
	p.log(&record)
}

// record counts and records a call that did not connect.
func (p *Proxy) record(c *call, refused *refusal) {
	p.Metrics.Calls(c.Route, refused.outcome).Inc()
	if c.admitted {
		p.Metrics.QueueWait.Observe(c.placement().waited.Seconds())
	}
	p.keepRefusal(c, refused, "")
}

func (p *Proxy) keepRefusal(c *call, refused *refusal, path string) {
	if !c.admitted && !p.strangers.allow() {
		return
	}
	record := c.describe(relay.Summary{}).Record()
	record.Status, record.Outcome, record.Reason = int64(refused.status), string(refused.outcome), refused.reason
	record.Path, record.SetupMS = path, record.DurationMS
	if p.History != nil {
		p.History.Refused(&record, !c.admitted)
	}
	p.log(&record)
}

// passOn serves a request that is not a call. An upgrade that nothing serves is
// recorded, as it may be a carrier that was given the wrong URL.
func (p *Proxy) passOn(w http.ResponseWriter, r *http.Request) {
	if p.Next != nil {
		p.Next.ServeHTTP(w, r)
		return
	}
	if upgradesToWebSocket(r.Header) {
		c := &call{Call: live.Call{ID: p.callID(r), Caller: httpwire.Caller(r, p.TrustedProxies), Started: time.Now()}}
		w.Header().Set("X-Request-Id", c.ID)
		p.keepRefusal(c, &refusal{status: http.StatusNotFound, outcome: metrics.BadRequest, reason: "no route has this path: see CALLGATE_ROUTES"}, startOf(r.URL.Path))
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

func (p *Proxy) log(record *history.Record) {
	if ctx := context.Background(); p.Log.Enabled(ctx, slog.LevelInfo) {
		p.Log.LogAttrs(ctx, slog.LevelInfo, "call ended", record.Attrs()...)
	}
}
