// Package devca is a throwaway certificate authority for the demo, the
// simulator and tests. Its own key never leaves memory.
package devca

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/google/renameio/v2"
)

const (
	lifetime  = 90 * 24 * time.Hour
	clockSkew = time.Hour
)

// CA issues certificates. It is safe for concurrent use.
type CA struct {
	cert *x509.Certificate
	key  crypto.Signer
}

// Cert is an issued certificate with its key.
type Cert struct {
	TLS     tls.Certificate
	CertPEM []byte
	KeyPEM  []byte

	issuerPEM []byte
}

// New makes a CA with a fresh ECDSA key.
func New() (*CA, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, fmt.Errorf("make the CA's key: %w", err)
	}
	// A name of its own, since OpenSSL finds an issuer by name.
	template := newTemplate("Callgate throwaway CA " + rand.Text()[:8])
	template.IsCA = true
	template.KeyUsage = x509.KeyUsageCertSign
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("sign the CA's certificate: %w", err)
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("read the CA's certificate: %w", err)
	}
	return &CA{cert: cert, key: key}, nil
}

// Pool returns a new pool that trusts this CA alone.
func (ca *CA) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.cert)
	return pool
}

// PEM returns the CA's certificate.
func (ca *CA) PEM() []byte { return encode("CERTIFICATE", ca.cert.Raw) }

// WriteFile writes the CA's certificate to path, atomically.
func (ca *CA) WriteFile(path string) error { return renameio.WriteFile(path, ca.PEM(), 0o644) }

// Issue makes a server certificate with an ECDSA P-256 key for the given names
// and IP addresses.
func (ca *CA) Issue(hosts ...string) (*Cert, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, fmt.Errorf("make an ECDSA key: %w", err)
	}
	return ca.IssueFor(key, hosts...)
}

// IssueRSA is Issue with a 2048-bit RSA key, which RSA key exchange can use too.
func (ca *CA) IssueRSA(hosts ...string) (*Cert, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, fmt.Errorf("make an RSA key: %w", err)
	}
	return ca.issue(key, x509.KeyUsageDigitalSignature|x509.KeyUsageKeyEncipherment, hosts)
}

// IssueFor is Issue with the caller's key.
func (ca *CA) IssueFor(key crypto.Signer, hosts ...string) (*Cert, error) {
	return ca.issue(key, x509.KeyUsageDigitalSignature, hosts)
}

func (ca *CA) issue(key crypto.Signer, usage x509.KeyUsage, hosts []string) (*Cert, error) {
	if len(hosts) == 0 {
		return nil, errors.New("a certificate needs at least one name or IP address")
	}
	template := newTemplate(hosts[0])
	template.KeyUsage = usage
	template.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, ca.cert, key.Public(), ca.key)
	if err != nil {
		return nil, fmt.Errorf("sign a certificate for %q: %w", hosts, err)
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, fmt.Errorf("encode the key for %q: %w", hosts, err)
	}
	c := &Cert{CertPEM: encode("CERTIFICATE", der), KeyPEM: encode("PRIVATE KEY", keyDER), issuerPEM: ca.PEM()}
	if c.TLS, err = tls.X509KeyPair(c.CertPEM, c.KeyPEM); err != nil {
		return nil, fmt.Errorf("load the certificate for %q: %w", hosts, err)
	}
	return c, nil
}

// WriteFiles writes the certificate and its key to two files, each atomically.
func (c *Cert) WriteFiles(certPath, keyPath string) error {
	if err := renameio.WriteFile(keyPath, c.KeyPEM, 0o600); err != nil {
		return err
	}
	return renameio.WriteFile(certPath, c.CertPEM, 0o644)
}

// WriteCombined writes the certificate, its issuer and its key to one file, as
// HAProxy keeps them, atomically.
func (c *Cert) WriteCombined(path string) error {
	return renameio.WriteFile(path, slices.Concat(c.CertPEM, c.issuerPEM, c.KeyPEM), 0o600)
}

func newTemplate(name string) *x509.Certificate {
	now := time.Now()
	return &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             now.Add(-clockSkew),
		NotAfter:              now.Add(lifetime),
		BasicConstraintsValid: true,
	}
}

func encode(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}
