package proxy

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/call/history"
	"callgate/internal/call/outcome"
	"callgate/internal/metrics"
	"callgate/internal/wire/relay"
	"callgate/internal/wire/wsframe"
)

const (
	// rescueTimeout bounds the search for a fleet that takes over. The caller hears silence meanwhile.
	rescueTimeout = 5 * time.Second
	// maxRescues keeps a call that makes any bot fail from visiting every fleet.
	maxRescues = 2

	noFleetTookIt = "no fleet took the call"
)

// connection is a call that has its 101. Only the relay's hooks use it, one at a time.
type connection struct {
	proxy  *Proxy
	call   *call
	link   *attempt.Link // to the fleet that has the call, or had it last; nil during a hold
	tunnel *relay.Tunnel
	held   *heldCall // nil unless it began with a hold

	// For a rescue.
	request  request
	agreed   http.Header
	failedIt []*balancer.Fleet // that it has been rescued from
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
	if c.policy.Rescue {
		conn.request, conn.agreed = req, link.Header
	}
	conn.tunnel = p.Relay.NewTunnel(carrier, takeEnd(link), conn.options())
	defer conn.tunnel.Start()
	c.relayed = true
	p.list(c, conn.tunnel, outcome.Connected)
}

func (c *connection) options() relay.Options {
	p, settings := c.proxy, &c.call.policy.settings
	options := relay.Options{
		FirstMessageTimeout: p.FirstMessageTimeout, FirstSoundTimeout: settings.FirstSoundTimeout,
		MaxLength: settings.MaxCallLength, MeasureAudio: settings.MeasureAudio,
		Text:   func(message []byte) { p.findCarrierID(c.call, message) },
		Heard:  func(report relay.FleetReport) { c.link.Heard(courseOf(report)) },
		Report: c.judge, ReportAfter: max(balancer.JudgeAfter, settings.FirstSoundTimeout),
		Done: c.done,
	}
	if p.FreeOnClose {
		options.FleetGone = c.fleetGone
	}
	if c.call.policy.Rescue {
		options.Rescue = c.rescue
	}
	return options
}

// takeEnd leaves the link with nothing that a long call would keep for no use.
func takeEnd(link *attempt.Link) relay.End {
	end := relay.End{Conn: link.Conn, Buffered: link.Buffered}
	link.Header, link.Buffered = nil, nil
	return end
}

func (c *connection) judge(report relay.FleetReport) {
	if result, reason := c.link.JudgeCourse(courseOf(report)); result != attempt.Accepted {
		c.call.change(func(r *history.Record) { r.NoteFailure(result, reason, report.Lasted) })
	}
}

var enders = map[relay.Party]balancer.Ender{
	relay.ByCarrier: balancer.EndedByCarrier, relay.ByFleet: balancer.EndedByFleet, relay.ByIngress: balancer.EndedByIngress,
}

// courseOf puts the relay's facts in the words of the balancer, which judges them.
func courseOf(report relay.FleetReport) balancer.Course {
	course := balancer.Course{
		Lasted: report.Lasted, Audible: report.Audible, SoundOverdue: report.SoundOverdue,
		EndedBy: enders[report.EndedBy], CloseCode: report.CloseCode,
	}
	switch {
	case report.Sounded:
		course.Voice = balancer.MadeSound
	case report.Spoke:
		course.Voice = balancer.SentMessage
	}
	return course
}

func (c *connection) fleetGone() { c.link.Slot.Release() }

// rescue opens the call's request on a fleet that it has not been to.
func (c *connection) rescue(ctx context.Context) (relay.End, bool) {
	p := c.proxy
	c.fleetGone()
	if len(c.failedIt) == maxRescues {
		c.call.change((*history.Record).NoteNoMoreRescues)
		c.rescueFailed()
		return relay.End{}, false
	}
	c.failedIt = append(c.failedIt, c.link.Slot.Fleet())

	c.request.try++
	began := time.Now()
	loop := p.newLoop(c.call, c.request, began, min(cmp.Or(p.SetupTimeout, rescueTimeout), rescueTimeout))
	loop.Rescue = &attempt.Rescue{Tried: c.call.tried, Agreed: c.agreed, Held: c.held != nil}
	if c.held != nil && time.Now().Before(c.held.deadline) { // the hold takes the place of the queue and the last resorts
		loop.Need, loop.QueueTimeout = balancer.NoLastResort, 0
	}
	try, err := loop.Run(ctx)
	c.call.change(func(r *history.Record) { r.NoteSearch(time.Since(began), loop.Waited) })
	c.call.note(loop)
	if c.held != nil && foundOnlyFull(loop, err) {
		if leave := c.held.holdAgain(); leave != nil {
			return c.rescueOnHold(ctx, leave)
		}
	}
	switch {
	case errors.Is(err, context.Canceled):
		p.Metrics.Rescues(metrics.RescueAbandoned).Inc()
	case err != nil:
		c.rescueFailed()
	default:
		p.Metrics.Rescues(metrics.Rescued).Inc()
		c.link = try.Link
		return takeEnd(c.link), true
	}
	return relay.End{}, false
}

// foundOnlyFull reports whether a rescue failed for no other cause than a lack of room.
func foundOnlyFull(loop *attempt.Loop, err error) bool {
	refusedAsFull := errors.Is(err, balancer.ErrNoFleet) && loop.Last() != nil && loop.Last().Result == attempt.Full
	return refusedAsFull || errors.Is(err, balancer.ErrFull)
}

// rescueOnHold ends a rescue whose call is held again.
func (c *connection) rescueOnHold(ctx context.Context, leave func()) (relay.End, bool) {
	end, found := c.held.search(ctx, leave)
	result := metrics.RescueFailed
	if found {
		result = metrics.Rescued
	} else if c.tunnel.Summary().EndedBy == relay.ByCarrier {
		result = metrics.RescueAbandoned
	}
	c.proxy.Metrics.Rescues(result).Inc()
	return end, found
}

// rescueFailed leaves it to the relay to pass the first failure on, unless the 101 was ours to answer for.
func (c *connection) rescueFailed() {
	c.proxy.Metrics.Rescues(metrics.RescueFailed).Inc()
	if c.held != nil {
		c.tunnel.CloseWith(wsframe.InternalError, noFleetTookIt)
	}
}

func (c *connection) done(summary relay.Summary) {
	p := c.proxy
	c.call.release()
	if c.link == nil {
		p.ended(c.call, summary)
		return
	}
	slot := c.link.Slot
	defer slot.Release() // last: a stopping process exits when no call has a slot or is listed
	if p.Roster != nil {
		p.Roster.Tally(slot.Fleet()).Carried(summary.FromCarrier, summary.FromFleet)
	}
	if p.Observer != nil {
		p.Observer.Carried(slot.Target().Name, summary.FromCarrier, summary.FromFleet)
	}
	p.ended(c.call, summary)
}
