package tlsconf

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net/http"
	"regexp"
	"slices"
	"time"

	"golang.org/x/crypto/acme"
	"golang.org/x/crypto/acme/autocert"
)

// pollInterval is how often files and renewals are looked at.
const pollInterval = time.Second

// Options say where certificates come from. Set either Domains or CertFile.
type Options struct {
	// Domains get certificates by ACME. They are in lower-case ASCII, and the
	// first is the default.
	Domains     []string
	Email       string
	Directory   string // the authority's URL; empty means Let's Encrypt
	DirectoryCA string // PEM file to verify Directory by; empty means the system's roots
	// EABKeyID and EABKey, which is in base64url, bind the account to one that the
	// authority already knows. Both may be empty.
	EABKeyID, EABKey string
	// Cache keeps the account, the certificates and pending challenges. Any
	// Source that shares it can answer those.
	Cache autocert.Cache

	CertFile    string // a chain, with its key unless KeyFile is set
	KeyFile     string
	CertbotAddr string // host:port that challenges are passed to

	// Off gives a Source with no certificate, for use behind a balancer that ends TLS.
	Off bool

	Log    *slog.Logger // may be nil
	Failed func()       // called for each failure to get, renew, store or reload a certificate; may be nil
}

// provider is a way of getting certificates.
type provider interface {
	certificate(*tls.ClientHelloInfo) (*tls.Certificate, error)
	all() []*tls.Certificate
	states() []State // one for each certificate, the default first
	reload() error
	run(context.Context)
}

// Source supplies a listener's certificates. It is safe for concurrent use.
type Source struct {
	provider   provider
	protocols  []string
	challenges http.Handler
}

// New checks the options and reads any files. It does not use the network.
func New(opts Options) (*Source, error) {
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	if opts.Failed == nil {
		opts.Failed = func() {}
	}
	switch {
	case opts.Off:
		return &Source{provider: none{}, challenges: http.NotFoundHandler()}, nil
	case (len(opts.Domains) > 0) == (opts.CertFile != ""):
		return nil, errors.New("certificates need either domains or a file, and not both")
	case opts.CertFile != "":
		f, err := newFiles(opts)
		if err != nil {
			return nil, err
		}
		return &Source{f, []string{"http/1.1"}, certbotProxy(opts.CertbotAddr, opts.Log)}, nil
	default:
		a, err := newAutomatic(opts)
		if err != nil {
			return nil, err
		}
		return &Source{a, []string{"http/1.1", acme.ALPNProto}, a.challenges()}, nil
	}
}

// Config returns a new server configuration that follows the Source's
// certificates as they change.
func (s *Source) Config() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		CipherSuites:   cipherSuites(),
		NextProtos:     append([]string(nil), s.protocols...),
		GetCertificate: s.provider.certificate,
		// Small first records help a browser paint early; here they would only
		// split an audio frame over several writes.
		DynamicRecordSizingDisabled: true,
	}
}

// cipherSuites returns Go's defaults and what old carriers' stacks need. Go
// ignores the order and picks the strongest that both sides have.
func cipherSuites() []uint16 {
	ids := []uint16{
		tls.TLS_RSA_WITH_AES_128_GCM_SHA256,
		tls.TLS_RSA_WITH_AES_256_GCM_SHA384,
		tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256,
		tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256,
	}
	for _, suite := range tls.CipherSuites() {
		ids = append(ids, suite.ID)
	}
	return ids
}

// Tokens are base64url (RFC 8555, section 8.3), which keeps anything else a
// caller sends away from the cache and from certbot.
var challengePath = regexp.MustCompile(`^/\.well-known/acme-challenge/[A-Za-z0-9_-][A-Za-z0-9_.-]{0,199}$`)

// Challenges answers HTTP-01 requests under /.well-known/acme-challenge/, and
// anything else with 404.
func (s *Source) Challenges() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reads := r.Method == http.MethodGet || r.Method == http.MethodHead
		if !reads || !challengePath.MatchString(r.URL.EscapedPath()) {
			http.NotFound(w, r)
			return
		}
		s.challenges.ServeHTTP(w, r)
	})
}

// Run orders and renews certificates, or watches the files, until ctx ends.
// Call it once, when the listeners are open: the authority will connect to them.
func (s *Source) Run(ctx context.Context) { s.provider.run(ctx) }

// Reload reads the files, or the cache, now. A failure is counted and returned,
// and leaves the old certificates serving.
func (s *Source) Reload() error { return s.provider.reload() }

// Expiry returns when the first certificate for each name runs out. A file's
// certificate goes by its first name, and a domain that has none yet is absent.
func (s *Source) Expiry() map[string]time.Time {
	expiry := map[string]time.Time{}
	for _, cert := range s.provider.all() {
		name := nameOf(cert)
		if known, found := expiry[name]; !found || cert.Leaf.NotAfter.Before(known) {
			expiry[name] = cert.Leaf.NotAfter
		}
	}
	return expiry
}

// Covers reports whether a certificate in use is valid for host. Only a wildcard covers a wildcard.
func (s *Source) Covers(host string) bool {
	return slices.ContainsFunc(s.provider.all(), func(cert *tls.Certificate) bool { return cert.Leaf.VerifyHostname(host) == nil })
}

func nameOf(cert *tls.Certificate) string {
	switch leaf := cert.Leaf; {
	case len(leaf.DNSNames) > 0:
		return leaf.DNSNames[0]
	case len(leaf.IPAddresses) > 0:
		return leaf.IPAddresses[0].String()
	case leaf.Subject.CommonName != "":
		return leaf.Subject.CommonName
	}
	return "default"
}

// usable reports whether the client can work with the certificate's key,
// whatever name it asked for.
func usable(hello *tls.ClientHelloInfo, cert *tls.Certificate) bool {
	anyName := *hello
	anyName.ServerName = ""
	return anyName.SupportsCertificate(cert) == nil
}

// pollUntilDone calls check each pollInterval until ctx ends.
func pollUntilDone(ctx context.Context, check func()) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			check()
		}
	}
}
