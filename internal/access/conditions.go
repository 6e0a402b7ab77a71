package access

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"callgate/internal/printable"
	"callgate/internal/wire/httpwire"
)

// request is a request as conditions see it.
type request struct {
	*http.Request
	caller      netip.Addr
	host        string                   // that the caller asked for
	pool        string                   // that it meets; empty if there are none
	path, query string                   // as sent
	shorten     func(path string) string // may be nil

	// A webhook is any request that starts no call. It has a signature of its own kind.
	isWebhook  bool
	noWebhooks bool // see [Config.NoWebhooks]
	body       []byte
	signed     map[*scheme]signedText // see signedBy
}

func (g *Gate) newRequest(r *http.Request, caller, pool string) *request {
	if g.config.NoPools {
		pool = ""
	}
	addr, _ := netip.ParseAddr(caller) // a bad one is in no network
	path, query, _ := strings.Cut(r.RequestURI, "?")
	if !strings.HasPrefix(path, "/") { // the target is a whole URL
		path, query = r.URL.EscapedPath(), r.URL.RawQuery
	}
	return &request{
		Request: r, caller: addr.Unmap().WithZone(""), host: httpwire.Host(r, g.config.TrustedProxies), pool: pool,
		path: path, query: query, shorten: g.config.ShownPath, noWebhooks: g.config.NoWebhooks != nil && g.config.NoWebhooks(),
	}
}

// show returns as much of a path as a reason or the log may have.
func (r *request) show(path string) string {
	if r.shorten != nil {
		path = r.shorten(path)
	}
	return shown(path)
}

// result is how a request fares with one condition. From inScope up, it holds.
type result int

const (
	absent  result = iota // the request has nothing of the kind
	wrong                 // it has a credential of the kind, but not this one
	inScope               // it holds, but says little of who is calling
	proven
)

// The weights rank the lines that a refused caller came near to.
const weightOfAddress = 2

func (r result) weight() int { return [...]int{absent: 0, wrong: 3, inScope: 1, proven: 6}[r] }

// A condition is one key=value of a line.
type condition interface {
	check(*request) result
	// explain says why a request does not meet the condition.
	explain(*request) string
}

// secret is kept as a hash, so that comparing takes the same time at any length.
type secret [sha256.Size]byte

func newSecret(s string) secret { return sha256.Sum256([]byte(s)) }

// credential holds if the request presents its secret.
type credential struct {
	what      string // such as "bearer token"
	presented func(*request) []string
	secret    secret
}

func (c credential) check(r *request) result {
	found := absent
	for _, value := range c.presented(r) {
		given := newSecret(value)
		if subtle.ConstantTimeCompare(given[:], c.secret[:]) == 1 {
			return proven
		}
		found = wrong
	}
	return found
}

func (c credential) explain(r *request) string {
	if c.check(r) == absent {
		return "the request has no " + c.what
	}
	return "the " + c.what + " is wrong"
}

func basicCredential(user, password string) credential {
	return credential{"Basic user or password", func(r *request) []string {
		if user, password, ok := r.BasicAuth(); ok {
			return []string{user + ":" + password}
		}
		return nil
	}, newSecret(user + ":" + password)}
}

func bearerCredential(token string) credential {
	return credential{"bearer token", func(r *request) []string {
		if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
			return []string{strings.TrimSpace(token)}
		}
		return nil
	}, newSecret(token)}
}

func headerCredential(name, value string) credential {
	name = http.CanonicalHeaderKey(name)
	return credential{"header " + name, func(r *request) []string {
		if name == "Host" { // which net/http takes out of the header
			return []string{r.Host}
		}
		return r.Header[name]
	}, newSecret(value)}
}

// queryCredential also takes the value as sent, since a + in a token is seldom escaped.
func queryCredential(key, value string) credential {
	return credential{"query parameter " + key, func(r *request) (values []string) {
		for pair := range strings.SplitSeq(r.query, "&") {
			if k, v, _ := strings.Cut(pair, "="); unescape(k) == key {
				values = append(values, v, unescape(v))
			}
		}
		return values
	}, newSecret(value)}
}

// unescape leaves a malformed part of a query as it is.
func unescape(s string) string {
	if decoded, err := url.QueryUnescape(s); err == nil {
		return decoded
	}
	return s
}

// routes holds for these paths and all below them. None ends in a slash.
type routes []string

func (list routes) check(r *request) result {
	below := slices.ContainsFunc(list, func(route string) bool { return httpwire.PathWithin(r.path, route) })
	if !below {
		return absent
	}
	if _, unambiguous := httpwire.Segments(r.path); !unambiguous {
		return absent // a dot segment could lead out of the route
	}
	return inScope
}

func (list routes) explain(r *request) string {
	var listed []string
	for _, route := range list {
		listed = append(listed, r.show(route))
	}
	return fmt.Sprintf("the path %s is not on its route %s", r.show(r.path), shown(strings.Join(listed, ",")))
}

// pools holds for a request that meets one of these pools. A host, which has none, leaves
// that to the ingress.
type pools []string

func (list pools) check(r *request) result {
	if r.pool != "" && !slices.Contains(list, r.pool) {
		return absent
	}
	return inScope
}

func (list pools) explain(r *request) string {
	return fmt.Sprintf("the request is for the pool %s, and the line has pool=%s", r.pool, shown(strings.Join(list, ",")))
}

// origins holds for pages from these origins, each as [plainOrigin] gives it.
type origins []string

func (list origins) check(r *request) result {
	given := r.Header.Get("Origin")
	if given == "" {
		return absent
	}
	if origin, ok := plainOrigin(given); ok && slices.Contains(list, origin) {
		return proven
	}
	return wrong
}

func (list origins) explain(r *request) string {
	if given := r.Header.Get("Origin"); given != "" {
		return "the origin " + printable.Excerpt(given) + " is not listed"
	}
	return "the request has no Origin header"
}

// plainOrigin returns an origin as browsers write it: in lower case, with no default port.
func plainOrigin(s string) (string, bool) {
	u, err := url.Parse(strings.TrimSuffix(strings.ToLower(s), "/"))
	if err != nil || u.Host == "" || strings.Contains(u.Host, "*") || u.Scheme+"://"+u.Host != u.String() {
		return "", false
	}
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.TrimSuffix(u.Host, defaultPort), true
}

// clientCA holds if the caller's certificate chains to one of the roots. The handshake
// has shown only that the caller has the certificate's key.
type clientCA struct{ roots *x509.CertPool }

var errNoCertificate = errors.New("the caller sent no client certificate")

func (c clientCA) verify(r *request) error {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		return errNoCertificate
	}
	chain, intermediates := r.TLS.PeerCertificates, x509.NewCertPool()
	for _, cert := range chain[1:] {
		intermediates.AddCert(cert)
	}
	_, err := chain[0].Verify(x509.VerifyOptions{
		Roots: c.roots, Intermediates: intermediates, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	if err != nil {
		return fmt.Errorf("the client certificate is not accepted: %w", err)
	}
	return nil
}

func (c clientCA) check(r *request) result {
	switch err := c.verify(r); {
	case err == nil:
		return proven
	case errors.Is(err, errNoCertificate):
		return absent
	default:
		return wrong
	}
}

func (c clientCA) explain(r *request) string {
	if r.TLS == nil {
		return "client-ca cannot hold while CALLGATE_TLS is off"
	}
	return shown(fmt.Sprint(c.verify(r)))
}

// shown bounds a caller's text for a reason, and makes it safe to print.
func shown(s string) string {
	const limit = 200
	if len(s) > limit {
		s = strings.ToValidUTF8(s[:limit], "") + "…"
	}
	return printable.String(s)
}
