package proxy

import (
	"slices"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
)

// placement is where a call has been offered so far. It is replaced, never changed,
// because operators read it while a rescue adds to it.
type placement struct {
	attempts []attempt.Record
	tried    []*balancer.Fleet // one for each of attempts
	current  int               // the attempt that has the call, once one is accepted
	waited   time.Duration
}

func (c *call) placement() placement {
	if placed := c.placed.Load(); placed != nil {
		return *placed
	}
	return placement{}
}

// fleet returns the fleet that a connected call is on.
func (c *call) fleet() *balancer.Fleet {
	placed := c.placement()
	return placed.tried[placed.current]
}

// note keeps the little that is needed of a loop's tries, so that a long call does not keep them.
func (c *call) note(loop *attempt.Loop) {
	placed := c.placement()
	placed.waited += loop.Waited
	for _, try := range loop.Tries {
		if try.Link != nil {
			placed.current = len(placed.attempts)
		}
		placed.attempts, placed.tried = append(placed.attempts, try.Record()), append(placed.tried, try.Fleet)
	}
	c.placed.Store(&placed)
}

// noteDrop records that the fleet which had accepted the call has failed it.
func (c *call) noteDrop(reason string) {
	placed := c.placement()
	placed.attempts = slices.Clone(placed.attempts)
	placed.attempts[placed.current].Result, placed.attempts[placed.current].Reason = attempt.Dropped, reason
	c.placed.Store(&placed)
}
