package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/call/history"
	"callgate/internal/metrics"
	"callgate/internal/wire/relay"
	"callgate/internal/wire/wsframe"
)

// rescueTimeout bounds the search for a fleet that takes over. The caller hears silence meanwhile.
const rescueTimeout = 5 * time.Second

// connection is a call that has its 101. Only the relay's hooks use it, one at a time.
type connection struct {
	proxy *Proxy
	call  *call
	link  *attempt.Link // to the fleet that has the call, or had it last

	// For a rescue.
	request request
	agreed  http.Header
}

// connect passes the 101 on, and leaves the link and its slot to the relay.
func (p *Proxy) connect(w http.ResponseWriter, c *call, req request, link *attempt.Link) {
	defer func() {
		if !c.relayed {
			link.Judge(balancer.Inconclusive, "")
			link.Close()
		}
	}()
	carrier, err := switchProtocols(w, link.Header)
	if err != nil {
		p.record(c, abandoned())
		return
	}
	conn := &connection{proxy: p, call: c, link: link}
	options := relay.Options{Report: conn.judge, ReportAfter: provenAfter, Done: conn.done, FirstMessageTimeout: p.FirstMessageTimeout}
	options.Text = func(message []byte) { p.findCarrierID(c, message) }
	if p.FreeOnClose {
		options.FleetGone = conn.fleetGone
	}
	if c.policy.Rescue {
		options.Rescue, conn.request, conn.agreed = conn.rescue, req, link.Header
	}
	tunnel := p.Relay.NewTunnel(carrier, takeEnd(link), options)
	defer tunnel.Start()
	c.relayed = true
	p.list(c, tunnel)
}

// takeEnd leaves the link with nothing that a long call would keep for no use.
func takeEnd(link *attempt.Link) relay.End {
	end := relay.End{Conn: link.Conn, Buffered: link.Buffered}
	link.Header, link.Buffered = nil, nil
	return end
}

// provenAfter is how long a call must last to show that a silent fleet works.
const provenAfter = 2 * time.Second

func (c *connection) judge(report relay.FleetReport) {
	switch {
	case report.Spoke, report.Lasted >= provenAfter:
		c.link.Judge(balancer.Worked, "")
	case report.EndedBy == relay.ByFleet:
		reason := dropReason(report.Ending)
		c.link.Judge(balancer.Dropped, reason)
		c.call.noteDrop(reason)
	default:
		c.link.Judge(balancer.Inconclusive, "")
	}
}

func dropReason(ending relay.Ending) string {
	switch ending.CloseCode {
	case wsframe.Abnormal:
		return "broke off before the bot spoke"
	case wsframe.NoStatus:
		return "closed before the bot spoke"
	default:
		return fmt.Sprintf("closed with %d before the bot spoke", ending.CloseCode)
	}
}

func (c *connection) fleetGone() { c.link.Slot.Release() }

// rescue opens the call's request on a fleet that it has not been to.
func (c *connection) rescue(ctx context.Context, failure relay.Ending) (relay.End, bool) {
	p := c.proxy
	c.call.noteDrop(dropReason(failure))
	c.fleetGone()

	c.request.try++
	began := time.Now()
	loop := p.newLoop(c.call, c.request, began, min(cmp.Or(p.SetupTimeout, rescueTimeout), rescueTimeout))
	loop.Rescue = &attempt.Rescue{Tried: c.call.tried, Agreed: c.agreed}
	try, err := loop.Run(ctx)
	c.call.change(func(r *history.Record) { r.NoteSearch(time.Since(began), loop.Waited) })
	c.call.note(loop)
	switch {
	case errors.Is(err, context.Canceled):
		p.Metrics.Rescues(metrics.RescueAbandoned).Inc()
	case err != nil:
		p.Metrics.Rescues(metrics.RescueFailed).Inc()
	default:
		p.Metrics.Rescues(metrics.Rescued).Inc()
		c.link = try.Link
		return takeEnd(c.link), true
	}
	return relay.End{}, false
}

func (c *connection) done(summary relay.Summary) {
	p, slot := c.proxy, c.link.Slot
	c.call.release()
	defer slot.Release() // last: a stopping process exits when no call has a slot or is listed
	if p.Roster != nil {
		p.Roster.Tally(slot.Fleet()).Carried(summary.FromCarrier, summary.FromFleet)
	}
	if p.Observer != nil {
		p.Observer.Carried(slot.Target().Name, summary.FromCarrier, summary.FromFleet)
	}
	p.ended(c.call, summary)
}
