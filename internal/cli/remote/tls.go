package remote

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"callgate/internal/config"
	"callgate/internal/textfile"
)

// adminTLS returns the means to reach an admin listener that has the public
// certificate. That is seldom for the listener's own address, so it is accepted if it is
// the one on this machine's disk, or is publicly valid for one of the process's names.
func adminTLS(s *config.Settings, host string) *tls.Config {
	own, names := ownCertificates(s), slices.Concat(s.Domains, []string{host})
	for _, cert := range own {
		names = append(names, cert.DNSNames...)
	}
	return &tls.Config{
		ServerName:         names[0],
		InsecureSkipVerify: true, // VerifyConnection does it
		VerifyConnection: func(state tls.ConnectionState) error {
			leaf := state.PeerCertificates[0]
			if slices.ContainsFunc(own, leaf.Equal) {
				return nil
			}
			options := x509.VerifyOptions{Intermediates: x509.NewCertPool()}
			for _, cert := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(cert)
			}
			_, err := leaf.Verify(options)
			if err == nil && !slices.ContainsFunc(names, func(name string) bool { return leaf.VerifyHostname(name) == nil }) {
				err = errors.New("it is for other names")
			}
			if err != nil {
				return fmt.Errorf("its certificate is not trusted (%w): set CALLGATE_DOMAINS or CALLGATE_TLS_CERT as Callgate has it", err)
			}
			return nil
		},
	}
}

// ownCertificates returns those in the process's files that this user can read.
func ownCertificates(s *config.Settings) (own []*x509.Certificate) {
	paths := []string{s.TLSCert}
	for _, domain := range s.Domains {
		// Each ACME directory's copy too, since any of them may be the one in use.
		copies, _ := filepath.Glob(filepath.Join(s.StateDir, "certs", domain+"+*")) // a bad pattern finds none
		paths = append(append(paths, filepath.Join(s.StateDir, "certs", domain)), copies...)
	}
	for _, path := range paths {
		text, _ := textfile.Read(path) // a public certificate needs no file
		for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
			if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
				own = append(own, cert)
			}
		}
	}
	return own
}
