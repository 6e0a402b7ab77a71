package tlsconf

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/acme"
	"golang.org/x/crypto/acme/autocert"

	"callgate/internal/textfile"
)

// firstOrderWait is how long a handshake waits for a first certificate. It is
// within the 10 s that a carrier allows.
const firstOrderWait = 8 * time.Second

// automatic serves certificates from an ACME authority.
type automatic struct {
	opts      Options // with Cache wrapped
	transport *http.Transport
	domains   map[string]keyPair
	orders    []*order // every ECDSA one first, since nearly all carriers use those
	// responder answers challenges from the cache, whoever placed the order.
	responder *autocert.Manager
}

// keyPair is a domain's two certificates. The RSA one is ordered only once a client
// needs it, since both count against one weekly limit.
type keyPair struct{ ecdsa, rsa *order }

func newAutomatic(opts Options) (*automatic, error) {
	if opts.Cache == nil {
		return nil, errors.New("automatic certificates need a cache")
	}
	opts.Cache = &forgivingCache{Cache: opts.Cache, log: opts.Log, failed: opts.Failed, unsaved: map[string][]byte{}}
	roots, err := textfile.ReadRoots(opts.DirectoryCA)
	if err != nil {
		return nil, fmt.Errorf("the ACME directory's CA: %w", err)
	}
	a := &automatic{
		opts: opts,
		transport: &http.Transport{
			Proxy:           http.ProxyFromEnvironment,
			TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
			IdleConnTimeout: time.Minute,
		},
		domains:   map[string]keyPair{},
		responder: &autocert.Manager{Cache: opts.Cache},
	}
	account, err := newAccount(opts, a.transport)
	if err != nil {
		return nil, err
	}
	var rsa []*order
	for _, domain := range opts.Domains {
		pair := keyPair{newOrder(account, domain, x509.ECDSA), newOrder(account, domain, x509.RSA)}
		pair.ecdsa.wanted.Store(true)
		a.domains[domain] = pair
		a.orders, rsa = append(a.orders, pair.ecdsa), append(rsa, pair.rsa)
	}
	a.orders = append(a.orders, rsa...)
	return a, nil
}

func (a *automatic) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	pair, known := a.domains[strings.ToLower(hello.ServerName)]
	if slices.Equal(hello.SupportedProtos, []string{acme.ALPNProto}) {
		if !known {
			return nil, errors.New("a TLS-ALPN-01 challenge for a name that is not served here")
		}
		return a.responder.GetCertificate(hello)
	}
	if !known {
		pair = a.domains[a.opts.Domains[0]]
	}
	if cert := pair.pick(hello); cert != nil {
		return cert, nil
	}

	ctx, cancel := context.WithTimeout(hello.Context(), firstOrderWait)
	defer cancel()
	pair.ecdsa.awaitFirstTry(ctx)
	if pair.ecdsa.cert.Load() != nil && pair.pick(hello) == nil {
		pair.rsa.wanted.Store(true)
		pair.rsa.awaitFirstTry(ctx)
	}
	if cert := pair.pick(hello); cert != nil {
		return cert, nil
	}
	return nil, fmt.Errorf("no certificate for %s yet", pair.ecdsa.domain)
}

// pick prefers ECDSA, whose handshake costs far less.
func (p keyPair) pick(hello *tls.ClientHelloInfo) *tls.Certificate {
	if cert := p.ecdsa.cert.Load(); cert != nil && usable(hello, cert) {
		return cert
	}
	return p.rsa.cert.Load()
}

func (a *automatic) challenges() http.Handler {
	answer := a.responder.HTTPHandler(http.NotFoundHandler())
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = r.Host
		}
		if _, known := a.domains[strings.ToLower(strings.TrimSuffix(host, "."))]; !known {
			http.NotFound(w, r)
			return
		}
		answer.ServeHTTP(w, r)
	})
}

func (a *automatic) all() []*tls.Certificate {
	var certs []*tls.Certificate
	for _, o := range a.orders {
		if cert := o.cert.Load(); cert != nil {
			certs = append(certs, cert)
		}
	}
	return certs
}

func (a *automatic) states() []State {
	var states []State
	for _, o := range a.orders {
		if o.wanted.Load() {
			states = append(states, o.state())
		}
	}
	return states
}

func (a *automatic) reload() error {
	err := a.loadCached(context.Background())
	if err != nil {
		a.opts.Failed()
	}
	return err
}

func (a *automatic) loadCached(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	var errs []error
	for _, o := range a.orders {
		errs = append(errs, o.loadCached(ctx))
	}
	return errors.Join(errs...)
}

// run places one order at a time: two for one domain would overwrite each
// other's challenge, and two first orders would open two accounts.
func (a *automatic) run(ctx context.Context) {
	defer a.transport.CloseIdleConnections()
	// What is cached serves at once, however long another order takes. Each
	// order meets a fault of the cache again, and reports it.
	_ = a.loadCached(ctx)
	tend := func() {
		for _, o := range a.orders {
			o.tend(ctx)
		}
	}
	tend()
	pollUntilDone(ctx, tend)
}
