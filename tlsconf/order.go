package tlsconf

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/acme/autocert"
)

const (
	// The wait after a failed order grows fourfold from the first to the last.
	firstRetry = 5 * time.Second
	lastRetry  = time.Hour
	// A try that fails validation uses two of the hour's five, so the next is not
	// made before someone could have mended the cause.
	validationRetry = time.Minute
	// cacheInterval is how often a waiting order looks for another ingress's certificate.
	cacheInterval = 5 * time.Second
	// autocert repeats a failed renewal every 30 to 60 minutes.
	overdueReminder = time.Hour
)

// order keeps one certificate, for one domain and kind of key, in hand.
type order struct {
	account *account
	cache   originCache
	domain  string
	key     x509.PublicKeyAlgorithm
	log     *slog.Logger

	wanted    atomic.Bool
	cert      atomic.Pointer[tls.Certificate]
	tried     chan struct{} // closed once there is a certificate, or a first failure
	markTried func()

	mu      sync.Mutex // held to change cert
	foreign bool       // cert is another directory's, and serves until it is replaced
	failure string     // of the last order or renewal

	// Owned by the goroutine in run.
	manager      *autocert.Manager // set once it has the certificate, which it then renews
	authority    *authority
	wait         time.Duration
	nextTry      time.Time
	nextLook     time.Time
	overdueSince time.Time
	nextReport   time.Time
}

func newOrder(account *account, domain string, key x509.PublicKeyAlgorithm) *order {
	o := &order{account: account, domain: domain, key: key, tried: make(chan struct{}), wait: firstRetry}
	o.cache = originCache{account.Cache, account.directory, domain} // as autocert names it
	if key == x509.RSA {
		o.cache.name += "+rsa"
	}
	o.log = account.Log.With("domain", domain, "key", key.String())
	o.markTried = sync.OnceFunc(func() { close(o.tried) })
	return o
}

func (o *order) awaitFirstTry(ctx context.Context) {
	select {
	case <-o.tried:
	case <-ctx.Done():
	}
}

func (o *order) state() State {
	o.mu.Lock()
	defer o.mu.Unlock()
	s, cert := State{Name: o.domain}, o.cert.Load()
	pending := cmp.Or(o.failure, "the order is not complete yet")
	switch {
	case cert == nil && o.key == x509.RSA:
		s.Trouble = "a caller needs an RSA certificate, and there is none: " + pending
	case cert == nil:
		s.Trouble = pending
	case o.foreign:
		s.Trouble = "it is from another ACME directory, and serves until it is replaced: " + pending
	case o.failure != "":
		s.Trouble = "it cannot be renewed: " + o.failure
	}
	if cert != nil {
		s.NotBefore, s.NotAfter = cert.Leaf.NotBefore, cert.Leaf.NotAfter
	}
	return s
}

func (o *order) setFailure(cause string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.failure = cause
}

// hello is a greeting that makes autocert choose this order's kind of key.
func (o *order) hello() *tls.ClientHelloInfo {
	suite := tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256
	if o.key == x509.RSA {
		suite = tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256
	}
	return &tls.ClientHelloInfo{ServerName: o.domain, CipherSuites: []uint16{suite}}
}

// loadCached serves what the cache has: this directory's certificate, or else
// another's that callers could trust.
func (o *order) loadCached(ctx context.Context) error {
	cert, err := o.read(ctx, o.cache)
	foreign := cert == nil && err == nil
	if foreign {
		cert, err = o.read(ctx, o.cache.Cache)
	}
	if cert == nil {
		return err
	}
	if untrusted := foreign && fromStaging(cert); !untrusted {
		o.publish(cert, foreign)
	}
	return err
}

// read returns nil for an entry that is absent, damaged or expired: autocert replaces it.
func (o *order) read(ctx context.Context, cache autocert.Cache) (*tls.Certificate, error) {
	entry, err := cache.Get(ctx, o.cache.name)
	if err != nil && !errors.Is(err, autocert.ErrCacheMiss) {
		return nil, fmt.Errorf("reading the cached certificate %s: %w", o.cache.name, err)
	}
	if certs, err := parsePEM(string(entry)); err == nil && checkDates(certs) == nil && certs[0].Leaf.VerifyHostname(o.domain) == nil {
		return certs[0], nil
	}
	return nil, nil
}

// publish serves cert, unless a better one already serves: this directory's is
// better than another's, and then the newer.
func (o *order) publish(cert *tls.Certificate, foreign bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch old := o.cert.Load(); {
	case old == nil, o.foreign && !foreign:
	case foreign != o.foreign, old.Leaf.Equal(cert.Leaf), cert.Leaf.NotBefore.Before(old.Leaf.NotBefore):
		return
	}
	o.foreign, o.failure = foreign, ""
	o.cert.Store(cert)
	o.wanted.Store(true)
	o.log.Info("certificate loaded", "expires", cert.Leaf.NotAfter)
	o.markTried()
}

// tend does whatever is due: a first order, a retry, or a look at the renewal.
func (o *order) tend(ctx context.Context) {
	switch now := time.Now(); {
	case ctx.Err() != nil, !o.wanted.Load():
	case o.manager != nil:
		o.followRenewal()
	case !now.Before(o.nextTry):
		o.obtain(ctx)
	case now.After(o.nextLook):
		o.nextLook = now.Add(cacheInterval)
		_ = o.loadCached(ctx) // the next try meets the same fault, and reports it
	}
}

// obtain gets the certificate from the cache or else from the authority. Each
// try has a new Manager, since one that failed refuses to try again for a minute.
func (o *order) obtain(ctx context.Context) {
	defer o.markTried()
	var manager *autocert.Manager
	manager, o.authority = o.account.newManager(ctx, o.domain, o.cache)
	cert, err := manager.GetCertificate(o.hello())
	switch {
	case err == nil:
		o.manager = manager
		if time.Now().Before(overdueAt(cert.Leaf)) { // or its renewal may have failed already
			o.authority.forget()
		}
		o.publish(cert, false)
	case ctx.Err() == nil:
		wait, cause := o.postpone(ctx), o.authority.trouble()
		o.setFailure(cmp.Or(cause, err.Error()))
		o.log.Error("cannot get a certificate", "error", err, "cause", cause, "retry_in", wait)
		o.account.Failed()
	}
}

// postpone sets the time of the next try, and returns the wait.
func (o *order) postpone(ctx context.Context) time.Duration {
	if o.authority.hasValidated() {
		o.wait = max(o.wait, validationRetry)
	}
	// The jitter parts two ingresses that started together.
	wait := o.wait + rand.N(o.wait/2)
	if limit, ok := errors.AsType[*limitError](o.authority.canOrder(ctx)); ok {
		wait = max(wait, time.Until(limit.Until)+time.Second+rand.N(firstRetry))
	}
	wait = wait.Round(time.Second)
	o.nextTry, o.wait = time.Now().Add(wait), min(4*o.wait, lastRetry)
	return wait
}

// followRenewal picks up a renewed certificate. autocert keeps a failure to
// itself, so one shows only as a certificate that has stayed past its time.
func (o *order) followRenewal() {
	if cert, err := o.manager.GetCertificate(o.hello()); err == nil && cert.Leaf.NotBefore.After(o.cert.Load().Leaf.NotBefore) {
		o.authority.forget()
		o.publish(cert, false)
	}
	now, leaf := time.Now(), o.cert.Load().Leaf
	if o.overdueSince.IsZero() {
		o.overdueSince = now
	}
	switch {
	case now.Before(overdueAt(leaf)):
		o.overdueSince, o.nextReport = time.Time{}, time.Time{}
	case o.authority.trouble() == "" && now.Sub(o.overdueSince) < time.Minute:
		// Nothing has gone wrong yet: after a long stop, renewal is just starting.
	case now.After(o.nextReport):
		o.nextReport = now.Add(overdueReminder)
		o.setFailure(cmp.Or(o.authority.trouble(), "the authority has issued no new one"))
		o.log.Error("cannot renew the certificate", "cause", o.authority.trouble(), "expires", leaf.NotAfter)
		o.account.Failed()
	}
}

// overdueAt returns when autocert should have renewed leaf: with a third of its
// life or 30 days left, plus autocert's jitter, plus as long again to finish.
func overdueAt(leaf *x509.Certificate) time.Time {
	left := min(leaf.NotAfter.Sub(leaf.NotBefore)/3, 30*24*time.Hour)
	jitter := min(left/10, time.Hour)
	return leaf.NotAfter.Add(2*jitter - left)
}
