package roster

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"fmt"
	"os"
	"slices"
	"strings"

	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/textfile"
)

// clientCerts holds the client certificates that have been read, by path. The empty
// path is CALLGATE_FLEET_CERT, and nil is no certificate.
type clientCerts map[string]*tls.Certificate

// loadClientCerts reads every client certificate that specs need. Like [loadCAPools],
// it keeps those of before that are unchanged.
func loadClientCerts(settings *config.Settings, specs []fleet.Spec, before clientCerts) (all clientCerts, err error) {
	all = clientCerts{"": nil}
	if settings.FleetCert != "" {
		if all[""], err = readClientCert(settings.FleetCert, settings.FleetKey); err != nil {
			return nil, fmt.Errorf("CALLGATE_FLEET_CERT: %w", err)
		}
	}
	for _, spec := range specs {
		if _, ok := all[spec.CertFile]; !ok && spec.TLS {
			if all[spec.CertFile], err = readClientCert(spec.CertFile, ""); err != nil {
				return nil, fmt.Errorf("crt of %s: %w", spec.URL(), err)
			}
		}
	}
	for path, cert := range all {
		if old := before[path]; old != nil && cert != nil && slices.EqualFunc(old.Certificate, cert.Certificate, bytes.Equal) {
			all[path] = old
		}
	}
	return all, nil
}

// readClientCert finds the key in keyFile, or in certFile itself, or as HAProxy does in
// the file of the same name with ".key" added.
func readClientCert(certFile, keyFile string) (*tls.Certificate, error) {
	chain, err := textfile.Read(certFile)
	if err != nil {
		return nil, err
	}
	key := chain
	if keyFile != "" || !strings.Contains(chain, "PRIVATE KEY-----") {
		beside := certFile + ".key"
		if _, err := os.Stat(beside); keyFile == "" && err != nil {
			return nil, fmt.Errorf("%s holds no private key: append the key to it, put the key in %s or, "+
				"for CALLGATE_FLEET_CERT, name its file in CALLGATE_FLEET_KEY", certFile, beside)
		}
		if key, err = textfile.Read(cmp.Or(keyFile, beside)); err != nil {
			return nil, err
		}
	}
	cert, err := tls.X509KeyPair([]byte(chain), []byte(key))
	if err != nil {
		return nil, fmt.Errorf("%s: %w: expected PEM, with the client's own certificate first and its key unencrypted", certFile, err)
	}
	return &cert, nil
}

// clientCert returns what is shown to spec. An added fleet whose file has gone is
// shown none, and so is ejected with a reason, and stops no start.
func (r *Roster) clientCert(spec fleet.Spec) *tls.Certificate {
	if !spec.TLS {
		return nil
	}
	cert, ok := r.clientCerts[spec.CertFile]
	if !ok {
		var err error
		if cert, err = readClientCert(spec.CertFile, ""); err != nil {
			r.config.Log.Error("a fleet's crt cannot be read", "fleet", spec.Name, "error", err)
		}
		r.clientCerts[spec.CertFile] = cert
	}
	return cert
}
