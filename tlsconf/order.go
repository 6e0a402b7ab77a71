package tlsconf

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/acme"
	"golang.org/x/crypto/acme/autocert"
)

const (
	// The wait after a failed order grows fourfold from the first to the last.
	firstRetry = 5 * time.Second
	lastRetry  = time.Hour
	// autocert repeats a failed renewal every 30 to 60 minutes.
	overdueReminder = time.Hour
)

// order keeps one certificate, for one domain and kind of key, in hand.
type order struct {
	opts   Options
	domain string
	key    x509.PublicKeyAlgorithm
	log    *slog.Logger

	cert      atomic.Pointer[tls.Certificate]
	tried     chan struct{} // closed once there is a certificate, or a first failure
	markTried func()

	// Owned by the goroutine in run.
	manager    *autocert.Manager // set once it has the certificate, which it then renews
	authority  *authority
	wait       time.Duration
	nextTry    time.Time
	nextReport time.Time
}

func newOrder(opts Options, domain string, key x509.PublicKeyAlgorithm) *order {
	o := &order{opts: opts, domain: domain, key: key, tried: make(chan struct{}), wait: firstRetry}
	o.log = opts.Log.With("domain", domain, "key", key.String())
	o.markTried = sync.OnceFunc(func() { close(o.tried) })
	return o
}

// hello is a greeting that makes autocert choose this order's kind of key.
func (o *order) hello() *tls.ClientHelloInfo {
	suite := tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256
	if o.key == x509.RSA {
		suite = tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256
	}
	return &tls.ClientHelloInfo{ServerName: o.domain, CipherSuites: []uint16{suite}}
}

func (o *order) loadCached(ctx context.Context) error {
	name := o.domain // as autocert names it
	if o.key == x509.RSA {
		name += "+rsa"
	}
	data, err := o.opts.Cache.Get(ctx, name)
	if errors.Is(err, autocert.ErrCacheMiss) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("reading the cached certificate %s: %w", name, err)
	}
	// autocert replaces an entry that is damaged or has expired.
	if certs, err := parsePEM(string(data)); err == nil && checkDates(certs) == nil && certs[0].Leaf.VerifyHostname(o.domain) == nil {
		o.publish(certs[0])
	}
	return nil
}

// publish serves cert, unless a newer one already serves.
func (o *order) publish(cert *tls.Certificate) {
	old := o.cert.Load()
	if old != nil && (old.Leaf.Equal(cert.Leaf) || cert.Leaf.NotBefore.Before(old.Leaf.NotBefore)) {
		return
	}
	if o.cert.CompareAndSwap(old, cert) {
		o.log.Info("certificate loaded", "expires", cert.Leaf.NotAfter)
		o.markTried()
	}
}

// tend does whatever is due: a first order, a retry, or a look at the renewal.
func (o *order) tend(ctx context.Context, transport http.RoundTripper) {
	switch {
	case ctx.Err() != nil:
	case o.manager != nil:
		o.followRenewal()
	case !time.Now().Before(o.nextTry):
		o.obtain(ctx, transport)
	}
}

// obtain gets the certificate from the cache or else from the authority. Each
// try has a new Manager, since one that failed refuses to try again for a minute.
func (o *order) obtain(ctx context.Context, transport http.RoundTripper) {
	o.authority = &authority{ctx: ctx, transport: transport}
	manager := &autocert.Manager{
		Prompt: autocert.AcceptTOS,
		Email:  o.opts.Email,
		Cache:  o.opts.Cache,
		Client: &acme.Client{
			DirectoryURL: o.opts.Directory,
			UserAgent:    "callgate",
			HTTPClient:   &http.Client{Transport: o.authority},
			RetryBackoff: briefRetries,
		},
	}
	manager.HTTPHandler(nil) // lets it choose HTTP-01

	defer o.markTried()
	cert, err := manager.GetCertificate(o.hello())
	switch {
	case err == nil:
		o.manager = manager
		o.authority.forget()
		o.publish(cert)
	case ctx.Err() == nil:
		// The jitter parts two ingresses that started together.
		wait := (o.wait + rand.N(o.wait/2)).Round(time.Second)
		o.nextTry, o.wait = time.Now().Add(wait), min(4*o.wait, lastRetry)
		o.log.Error("cannot get a certificate", "error", err, "cause", o.authority.trouble(), "retry_in", wait)
		o.opts.Failed()
	}
}

// followRenewal picks up a renewed certificate. autocert keeps a failure to
// itself, so one shows only as a certificate that has stayed past its time.
func (o *order) followRenewal() {
	if cert, err := o.manager.GetCertificate(o.hello()); err == nil {
		o.publish(cert)
	}
	leaf := o.cert.Load().Leaf
	switch now := time.Now(); {
	case now.Before(overdueAt(leaf)):
		o.nextReport = time.Time{}
	case o.nextReport.IsZero() && o.authority.trouble() == "":
		// Nothing has gone wrong yet: after a long stop, renewal is just starting.
		o.nextReport = now.Add(time.Minute)
	case now.After(o.nextReport):
		o.nextReport = now.Add(overdueReminder)
		o.log.Error("cannot renew the certificate", "cause", o.authority.trouble(), "expires", leaf.NotAfter)
		o.opts.Failed()
	}
}

// overdueAt returns when autocert should have renewed leaf: with a third of its
// life or 30 days left, plus autocert's jitter, plus as long again to finish.
func overdueAt(leaf *x509.Certificate) time.Time {
	left := min(leaf.NotAfter.Sub(leaf.NotBefore)/3, 30*24*time.Hour)
	jitter := min(left/10, time.Hour)
	return leaf.NotAfter.Add(2*jitter - left)
}

// briefRetries repeats a request after a stale nonce or a passing fault, but
// gives up soon, and at once on a rate limit, so that the failure is logged.
func briefRetries(n int, _ *http.Request, resp *http.Response) time.Duration {
	if n > 5 || resp != nil && resp.StatusCode == http.StatusTooManyRequests {
		return -1
	}
	return time.Duration(n) * 200 * time.Millisecond
}
