package fleetsim

import (
	"context"
	"errors"
	"time"
)

// FreezeAfter freezes the group after a time and, unless outage is zero, thaws
// it that much later. It returns early when ctx ends.
func (g Group) FreezeAfter(ctx context.Context, after, outage time.Duration) {
	if !sleep(ctx, after) {
		return
	}
	for _, s := range g {
		s.Freeze()
	}
	if outage == 0 || !sleep(ctx, outage) {
		return
	}
	for _, s := range g {
		s.Thaw()
	}
}

// DieAfter kills the group after a time and, unless outage is zero, revives it
// that much later. It returns early when ctx ends.
func (g Group) DieAfter(ctx context.Context, after, outage time.Duration) error {
	if !sleep(ctx, after) {
		return nil
	}
	for _, s := range g {
		s.Die()
	}
	if outage == 0 || !sleep(ctx, outage) {
		return nil
	}
	var errs []error
	for _, s := range g {
		errs = append(errs, s.Revive())
	}
	return errors.Join(errs...)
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
