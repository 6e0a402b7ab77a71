package tlsconf

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	pemBegin  = "-----BEGIN "
	maxBlocks = 100
)

var indentation = regexp.MustCompile(`(?m)^[ \t]+`)

// parsePEM returns a certificate with its chain for each private key in text.
// The blocks may be in any order.
func parsePEM(text string) ([]*tls.Certificate, error) {
	// Files joined by cat may lack a line end between them.
	rest := []byte(strings.ReplaceAll(indentation.ReplaceAllString(text, ""), pemBegin, "\n"+pemBegin))
	blocks := strings.Count(text, pemBegin)
	if blocks > maxBlocks {
		return nil, fmt.Errorf("more than the limit of %d PEM blocks: is it a bundle of roots?", maxBlocks)
	}
	var (
		certs []*x509.Certificate
		keys  []crypto.Signer
	)
	for range blocks {
		var block *pem.Block
		switch block, rest = pem.Decode(rest); {
		case block == nil:
			return nil, errors.New("a PEM block is damaged or cut short")
		case block.Type == "CERTIFICATE":
			cert, err := x509.ParseCertificate(block.Bytes)
			if err != nil {
				return nil, err
			}
			if !slices.ContainsFunc(certs, cert.Equal) {
				certs = append(certs, cert)
			}
		case strings.HasSuffix(block.Type, "PRIVATE KEY"):
			key, err := parseKey(block)
			if err != nil {
				return nil, err
			}
			keys = append(keys, key)
		}
	}
	switch {
	case len(certs) == 0:
		return nil, errors.New("no PEM certificate found")
	case len(keys) == 0:
		return nil, errors.New("no private key found: append it to the file, or name its file in CALLGATE_TLS_KEY")
	}

	var pairs []*tls.Certificate
	for _, key := range keys {
		if leaf := leafFor(key, certs); leaf != nil {
			pairs = append(pairs, &tls.Certificate{Leaf: leaf, PrivateKey: key, Certificate: chainOf(leaf, certs)})
		}
	}
	if len(pairs) == 0 {
		return nil, errors.New("the private key does not match the certificate")
	}
	return pairs, nil
}

func parseKey(block *pem.Block) (crypto.Signer, error) {
	if strings.HasPrefix(block.Type, "ENCRYPTED") || strings.Contains(block.Headers["Proc-Type"], "ENCRYPTED") {
		return nil, errors.New("the private key is encrypted: remove its passphrase with openssl pkey")
	}
	if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
		return key, nil
	}
	key, _ := x509.ParsePKCS8PrivateKey(block.Bytes) // nil on failure
	if signer, ok := key.(crypto.Signer); ok {
		return signer, nil
	}
	return nil, errors.New("the private key is damaged, or is not RSA, ECDSA or Ed25519")
}

// leafFor returns the longest-lived certificate for key, or nil.
func leafFor(key crypto.Signer, certs []*x509.Certificate) *x509.Certificate {
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	var leaf *x509.Certificate
	for _, cert := range certs {
		livesLongest := leaf == nil || cert.NotAfter.After(leaf.NotAfter)
		if ok && public.Equal(cert.PublicKey) && livesLongest {
			leaf = cert
		}
	}
	return leaf
}

// chainOf returns leaf, its issuers, theirs and so on. Old clients need that order.
func chainOf(leaf *x509.Certificate, certs []*x509.Certificate) [][]byte {
	chain := []*x509.Certificate{leaf}
	var der [][]byte
	for i := 0; i < len(chain); i++ {
		der = append(der, chain[i].Raw)
		for _, cert := range certs {
			if bytes.Equal(cert.RawSubject, chain[i].RawIssuer) && !slices.Contains(chain, cert) {
				chain = append(chain, cert)
			}
		}
	}
	return der
}
