package loadgen

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// Run places the calls and reports once all are over. When ctx ends it places
// no more, hangs up the live ones and reports on those so far. With options
// that do not validate, the report has one failure that says why.
func Run(ctx context.Context, opts Options) Report {
	meter := opts.Meter
	if meter == nil {
		meter = NewMeter()
	}
	callOpts, err := opts.resolve()
	if err != nil {
		meter.callPlaced()
		meter.callFailed(err)
		return meter.Report()
	}
	carrier := newCarrier(callOpts, meter)
	defer carrier.pacer.stop()

	var calls sync.WaitGroup
	first := rand.Uint32() // so that calls of two runs cannot pass for each other
	for i := range opts.Calls {
		select {
		case <-time.After(time.Until(carrier.epoch.Add(opts.arrival(i)))):
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			break
		}
		calls.Go(func() { carrier.place(ctx, first+uint32(i), &calls) })
	}
	calls.Wait()

	report := meter.Report()
	report.Interrupted = ctx.Err() != nil
	return report
}

func (c *carrier) place(ctx context.Context, number uint32, calls *sync.WaitGroup) {
	c.meter.callPlaced()
	began := time.Now()
	call, err := c.dial(ctx, number)
	switch {
	case err == nil:
		c.meter.callAnswered(call.answered.Sub(began))
		// A new goroutine, because the handshake has grown this one's stack.
		calls.Go(func() {
			call.run()
			c.meter.callEnded(call.result)
		})
	case ctx.Err() != nil:
		c.meter.callAbandoned()
	default:
		c.meter.callFailed(err)
	}
}
