package tlsconf

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"strings"
	"time"

	"golang.org/x/crypto/acme"
	"golang.org/x/crypto/acme/autocert"
)

// account is what all orders with one authority share.
type account struct {
	Options
	directory directory
	binding   *acme.ExternalAccountBinding // may be nil
	limits    *limits
	transport http.RoundTripper
}

func newAccount(opts Options, transport http.RoundTripper) (*account, error) {
	a := &account{Options: opts, transport: transport}
	a.directory = directory(strings.TrimSuffix(cmp.Or(opts.Directory, autocert.DefaultACMEDirectory), "/"))
	a.limits = newLimits(opts.Cache, a.directory)
	if opts.EABKeyID == "" && opts.EABKey == "" {
		return a, nil
	}
	// Authorities hand the key out in either alphabet, padded or not.
	key, err := base64.RawURLEncoding.DecodeString(strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(opts.EABKey))
	if err != nil || len(key) == 0 || opts.EABKeyID == "" {
		return nil, errors.New("external account binding needs CALLGATE_ACME_EAB_KID, and CALLGATE_ACME_EAB_KEY in base64 as the authority gave it")
	}
	a.binding = &acme.ExternalAccountBinding{KID: opts.EABKeyID, Key: key}
	return a, nil
}

// newManager returns a Manager for one domain, and its way to the authority.
func (a *account) newManager(ctx context.Context, domain string, cache autocert.Cache) (*autocert.Manager, *authority) {
	authority := &authority{ctx: ctx, transport: a.transport, limits: a.limits, domain: domain}
	manager := &autocert.Manager{
		Prompt: autocert.AcceptTOS, Email: a.Email, ExternalAccountBinding: a.binding, Cache: cache,
		Client: &acme.Client{
			DirectoryURL: a.Directory,
			UserAgent:    "callgate",
			HTTPClient:   &http.Client{Transport: authority},
			RetryBackoff: briefRetries,
		},
	}
	manager.HTTPHandler(nil) // lets it choose HTTP-01
	return manager, authority
}

// briefRetries repeats a request after a stale nonce or a passing fault, but
// gives up soon, and at once on a rate limit, so that the failure is logged.
func briefRetries(n int, _ *http.Request, resp *http.Response) time.Duration {
	rateLimited := resp != nil && resp.StatusCode == http.StatusTooManyRequests
	if n > 5 || rateLimited {
		return -1
	}
	return time.Duration(n) * 200 * time.Millisecond
}
