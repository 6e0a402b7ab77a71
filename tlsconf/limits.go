package tlsconf

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/acme/autocert"
)

const (
	week           = 7 * 24 * time.Hour
	journalVersion = 1
)

// limitKind is something that an authority allows only so often.
type limitKind string

const (
	newOrders         limitKind = "orders"
	failedValidations limitKind = "failed validations"
	newCertificates   limitKind = "certificates"
	// failuresInARow counts a name's validations since one passed, for up to a week.
	failuresInARow limitKind = "failures in a row"
	// retryAfter is the authority's own request for a pause.
	retryAfter limitKind = "retry-after"
)

// allowance returns Let's Encrypt's limit. It is kept with every authority.
func (k limitKind) allowance() (count int, period time.Duration, inWords string) {
	switch k {
	case newOrders:
		return 300, 3 * time.Hour, "3 hours"
	case failedValidations:
		return 5, time.Hour, "an hour"
	case newCertificates:
		return 5, week, "a week"
	default:
		return 1, 0, ""
	}
}

// charge is one use of an allowance. It is written before the request is sent, so
// that it counts even if the process dies.
type charge struct {
	Kind     limitKind `json:"kind"`
	Domain   string    `json:"domain,omitempty"` // empty if it counts for all
	Until    time.Time `json:"until"`
	Refunded bool      `json:"refunded,omitempty"`
	Cause    string    `json:"cause,omitempty"` // in the authority's words
}

// journal is the cache's entry.
type journal struct {
	Version int              `json:"version"`
	Charges map[int64]charge `json:"charges"` // by when each was made, in nanoseconds
}

// limitError says that a request was not sent.
type limitError struct{ charge }

func (e *limitError) Error() string {
	var why string
	switch count, _, period := e.Kind.allowance(); e.Kind {
	case retryAfter:
		why = "the authority asked for a pause"
	case failuresInARow:
		why = "the name keeps failing validation (once that is fixed, callgate upgrade tries at once)"
	default:
		why = fmt.Sprintf("the limit of %d %s in %s is reached", count, e.Kind, period)
	}
	if e.Cause != "" {
		why = e.Cause + "; " + why
	}
	return why + ", so nothing is ordered before " + e.Until.UTC().Format(time.RFC3339)
}

// limits counts what has been asked of one authority. The counts are kept in the
// cache, so they hold across restarts and among the ingresses that share it.
type limits struct {
	cache autocert.Cache
	name  string

	mu            sync.Mutex
	charges       map[int64]charge
	validatedHere map[string]bool // the domains that this process has tried to validate
}

func newLimits(cache autocert.Cache, d directory) *limits {
	return &limits{cache: cache, name: "acme_limits+" + d.suffix(), charges: map[int64]charge{}, validatedHere: map[string]bool{}}
}

// check fails if one of the allowances is used up for domain, or a pause is in force.
func (l *limits) check(ctx context.Context, domain string, kinds ...limitKind) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loadLocked(ctx)
	var reached []*limitError
	for _, kind := range append(kinds, retryAfter) {
		if e := l.reachedLocked(domain, kind); e != nil {
			reached = append(reached, e)
		}
	}
	if reached == nil {
		return nil
	}
	return slices.MaxFunc(reached, func(a, b *limitError) int { return a.Until.Compare(b.Until) })
}

func (l *limits) reachedLocked(domain string, kind limitKind) *limitError {
	if kind == failuresInARow {
		return l.slowedLocked(domain)
	}
	var counted []charge
	for _, c := range l.charges {
		forDomain := c.Domain == "" || c.Domain == domain
		if c.Kind == kind && forDomain && !c.Refunded {
			counted = append(counted, c)
		}
	}
	allowed, _, _ := kind.allowance()
	if len(counted) < allowed {
		return nil
	}
	slices.SortFunc(counted, func(a, b charge) int { return a.Until.Compare(b.Until) })
	e := &limitError{counted[len(counted)-allowed]}
	e.Cause = counted[len(counted)-1].Cause
	return e
}

// add records c, and returns its id.
func (l *limits) add(ctx context.Context, c charge) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loadLocked(ctx)
	id := time.Now().UnixNano()
	for l.charges[id].Kind != "" {
		id++
	}
	l.charges[id] = c
	l.saveLocked(ctx)
	return id
}

// recordOutcome records how a charged request ended.
func (l *limits) recordOutcome(ctx context.Context, id int64, refund bool, cause string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loadLocked(ctx)
	if c, ok := l.charges[id]; ok {
		c.Refunded, c.Cause = refund, cause
		l.charges[id] = c
		l.saveLocked(ctx)
	}
}

// loadLocked adds what other processes have written, and forgets what has lapsed.
// A journal that cannot be read must not stop a certificate from being ordered.
func (l *limits) loadLocked(ctx context.Context) {
	var stored journal
	if entry, err := l.cache.Get(ctx, l.name); err == nil && json.Unmarshal(entry, &stored) == nil && stored.Version == journalVersion {
		for id, c := range stored.Charges {
			// An outcome that only this process knows must not be overwritten.
			if ours := l.charges[id]; !ours.Refunded && ours.Cause == "" {
				l.charges[id] = c
			}
		}
	}
	// One that ends too far ahead was written under a wrong clock.
	maps.DeleteFunc(l.charges, func(_ int64, c charge) bool {
		left := time.Until(c.Until)
		return left <= 0 || left > week+time.Hour
	})
}

func (l *limits) saveLocked(ctx context.Context) {
	entry, _ := json.Marshal(journal{journalVersion, l.charges}) // strings, numbers and times cannot fail
	_ = l.cache.Put(ctx, l.name, entry)                          // forgivingCache reports a failure
}
