package tlsconf

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"slices"
	"time"
)

// State is how one name's certificate stands.
type State struct {
	Name string
	// These are zero while the name has no certificate. Of several certificates
	// they give the first to expire.
	NotBefore, NotAfter time.Time
	// Trouble says why there is no certificate, or what is wrong with it, if anything.
	Trouble string
}

// Missing reports whether the name has no certificate.
func (s State) Missing() bool { return s.NotAfter.IsZero() }

// States returns the state of each name, the default one first. A nil Source has none.
func (s *Source) States() []State {
	if s == nil {
		return nil
	}
	var merged []State
	for _, state := range s.provider.states() {
		i := slices.IndexFunc(merged, func(m State) bool { return m.Name == state.Name })
		if i < 0 {
			merged = append(merged, state)
			continue
		}
		m := &merged[i]
		if !m.Missing() && !state.Missing() && state.NotAfter.Before(m.NotAfter) {
			m.NotBefore, m.NotAfter = state.NotBefore, state.NotAfter
		}
		if m.Trouble == "" {
			m.Trouble = state.Trouble
		}
	}
	return merged
}

// chainTrouble warns of a leaf that comes without its issuer. It cannot be
// refused, since a leaf that a private root signed looks the same.
func chainTrouble(cert *tls.Certificate) string {
	leaf := cert.Leaf
	if len(cert.Certificate) > 1 || bytes.Equal(leaf.RawIssuer, leaf.RawSubject) {
		return ""
	}
	return fmt.Sprintf("the intermediate certificate %q is missing from CALLGATE_TLS_CERT, so callers fail unless they "+
		"trust it directly: append it to the file, or use fullchain.pem", leaf.Issuer.String())
}
