package textfile

import (
	"crypto/x509"
	"fmt"
)

// ReadRoots returns the certificates in a PEM file. For an empty path it returns
// nil, which crypto/tls takes for the system's roots.
func ReadRoots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	text, err := Read(path)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(text)) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return roots, nil
}
