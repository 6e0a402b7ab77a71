package tlsconf

import (
	"context"
	"time"
)

// Let's Encrypt pauses a name after 1,152 failed validations in a row, which hourly
// orders would reach in a month. So after about half a day they slow to three a day.
const (
	failuresToSlow = 24
	slowSpacing    = 8 * time.Hour
)

// slowedLocked holds back an order for a name that keeps failing. A process's first
// order is free, so that whoever has fixed the cause need not wait.
func (l *limits) slowedLocked(domain string) *limitError {
	var (
		failures int
		latest   charge
	)
	for _, c := range l.charges {
		if c.Kind == failuresInARow && c.Domain == domain && !c.Refunded {
			failures++
			if c.Until.After(latest.Until) {
				latest = c
			}
		}
	}
	latest.Until = latest.Until.Add(slowSpacing - week)
	if failures < failuresToSlow || !l.validatedHere[domain] || !time.Now().Before(latest.Until) {
		return nil
	}
	return &limitError{latest}
}

// beginValidation counts a validation as one more failure, until [limits.passValidation].
func (l *limits) beginValidation(ctx context.Context, domain string) {
	l.add(ctx, charge{Kind: failuresInARow, Domain: domain, Until: time.Now().Add(week)})
	l.mu.Lock()
	defer l.mu.Unlock()
	l.validatedHere[domain] = true
}

// passValidation ends the name's run of failures.
func (l *limits) passValidation(ctx context.Context, domain string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loadLocked(ctx)
	for id, c := range l.charges {
		if c.Kind == failuresInARow && c.Domain == domain {
			c.Refunded = true
			l.charges[id] = c
		}
	}
	l.saveLocked(ctx)
}
