package tlsconf

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/crypto/acme/autocert"
)

// originMark starts a cached certificate's first line, which names the directory
// that issued it. PEM readers skip that line.
const originMark = "# callgate v1: issued by "

// directory is the URL of an ACME authority.
type directory string

// suffix tells this directory's entries in a cache from another's.
func (d directory) suffix() string {
	sum := sha256.Sum256([]byte(d))
	return fmt.Sprintf("%x", sum[:6])
}

func (d directory) isStaging() bool {
	u, err := url.Parse(string(d))
	return err == nil && strings.Contains(strings.ToLower(u.Hostname()), "staging")
}

// issued reports whether a cached certificate counts as this directory's. The
// first release did not mark its entries, so only their issuer can rule them out.
func (d directory) issued(entry []byte) bool {
	if rest, marked := bytes.CutPrefix(entry, []byte(originMark)); marked {
		origin, _, _ := bytes.Cut(rest, []byte("\n"))
		return string(bytes.TrimSpace(origin)) == string(d)
	}
	certs, err := parsePEM(string(entry))
	return err != nil || d.isStaging() || !fromStaging(certs[0])
}

// fromStaging reports whether cert is one of Let's Encrypt's that nobody trusts.
func fromStaging(cert *tls.Certificate) bool {
	issuer := cert.Leaf.Issuer
	return slices.ContainsFunc(append([]string{issuer.CommonName}, issuer.Organization...), func(name string) bool {
		return strings.HasPrefix(name, "(STAGING)")
	})
}

// originCache hides from autocert a certificate that another directory issued, so
// that it orders a new one. It also keeps a copy under the directory's own name:
// a return from staging, or an ingress whose setting differs, then costs no order.
type originCache struct {
	autocert.Cache
	directory directory
	name      string // of the certificate's entry; all others pass through
}

func (c originCache) copyName() string { return c.name + "+from-" + c.directory.suffix() }

func (c originCache) Get(ctx context.Context, name string) ([]byte, error) {
	entry, err := c.Cache.Get(ctx, name)
	if err != nil || name != c.name || c.directory.issued(entry) {
		return entry, err
	}
	return c.Cache.Get(ctx, c.copyName())
}

func (c originCache) Put(ctx context.Context, name string, entry []byte) error {
	if name == c.name {
		entry = slices.Concat([]byte(originMark+string(c.directory)+"\n"), entry)
		if err := c.Cache.Put(ctx, c.copyName(), entry); err != nil {
			return err
		}
	}
	return c.Cache.Put(ctx, name, entry)
}
