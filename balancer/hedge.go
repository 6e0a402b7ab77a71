package balancer

import "time"

const (
	maxHedgeDebt = 5.0
	// hedgesPerCall is the share of calls that are still hedged while no hedge wins.
	hedgesPerCall = 0.02
	// hedgeShadow is how long a hedge, or the try that it outran, may keep a worker busy.
	hedgeShadow = 10 * time.Second
)

// hedgeBudget stops hedges that do not help. When every fleet is slow the first try
// always wins, and each hedge only takes a worker from another caller.
type hedgeBudget struct {
	debt float64   // hedges that have not won
	felt time.Time // the latest hedge, or the latest wait that one may have caused
}

func (b *hedgeBudget) allowsOne() bool { return b.debt+1 <= maxHedgeDebt }
func (b *hedgeBudget) spend()          { b.debt, b.felt = b.debt+1, time.Now() }
func (b *hedgeBudget) refund()         { b.debt = max(b.debt-1, 0) }
func (b *hedgeBudget) earn()           { b.debt = max(b.debt-hedgesPerCall, 0) }

// mayHoldWorkers reports whether fleets may be full only because of hedges, and so
// will soon have a worker that is worth waiting for.
func (b *hedgeBudget) mayHoldWorkers() bool { return time.Since(b.felt) < hedgeShadow }

// noteWait follows a hedge's effect from call to call: one that has waited also ends
// later, and may make the next one wait.
func (b *hedgeBudget) noteWait() {
	if b.mayHoldWorkers() {
		b.felt = time.Now()
	}
}

// HedgeWon gives back what the slot took from the budget for hedges, if anything. It is
// for a hedge that has won, or has been followed by one that won.
func (s *Slot) HedgeWon() {
	p := s.fleet.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	s.refundHedge()
	p.dispatchLocked()
}

func (s *Slot) refundHedge() {
	if s.budget != nil {
		s.budget.refund()
		s.budget = nil
	}
}

// Overdue records that the fleet is slow to answer the call. Until it does, it ranks
// behind its group's other working fleets.
func (s *Slot) Overdue() {
	s.fleet.pool.mu.Lock()
	defer s.fleet.pool.mu.Unlock()
	if !s.overdue && !s.connected && !s.released {
		s.overdue = true
		s.fleet.overdue++
	}
}

func (s *Slot) endOverdue() {
	if s.overdue {
		s.overdue = false
		s.fleet.overdue--
	}
}
