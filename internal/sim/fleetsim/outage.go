package fleetsim

import (
	"context"
	"errors"
	"time"
)

// FailAfter gives the group a fault after a time and, unless outage is zero,
// mends it that much later. It returns early when ctx ends.
func (g Group) FailAfter(ctx context.Context, fault Fault, after, outage time.Duration) {
	g.interrupt(ctx, after, outage, func(s *Server) { s.SetFault(fault) }, (*Server).Mend)
}

// FreezeAfter freezes the group after a time and, unless outage is zero, thaws
// it that much later. It returns early when ctx ends.
func (g Group) FreezeAfter(ctx context.Context, after, outage time.Duration) {
	g.interrupt(ctx, after, outage, (*Server).Freeze, (*Server).Thaw)
}

// DieAfter kills the group after a time and, unless outage is zero, revives it
// that much later. It returns early when ctx ends.
func (g Group) DieAfter(ctx context.Context, after, outage time.Duration) error {
	var errs []error
	g.interrupt(ctx, after, outage, (*Server).Die, func(s *Server) { errs = append(errs, s.Revive()) })
	return errors.Join(errs...)
}

func (g Group) interrupt(ctx context.Context, after, outage time.Duration, begin, end func(*Server)) {
	if !sleep(ctx, after) {
		return
	}
	for _, s := range g {
		begin(s)
	}
	if outage == 0 || !sleep(ctx, outage) {
		return
	}
	for _, s := range g {
		end(s)
	}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
