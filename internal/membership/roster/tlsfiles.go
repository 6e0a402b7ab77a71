package roster

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/textfile"
)

// tlsFiles is the files of one kind that fleets name, as they were last read.
type tlsFiles[T any] struct {
	keyword string // of a server line
	setting string // which gives the file of a fleet that names none
	// path returns the file that a fleet names, and whether it has a use for one.
	path      func(fleet.Spec) (string, bool)
	read      func(path string) (*T, error)
	readUsual func() (*T, error)
	same      func(a, b *T) bool
	// unreadable stands in for an added fleet's file that has gone. That fleet is then
	// ejected with a reason, and stops no start.
	unreadable *T

	byPath map[string]*T // the empty path is the setting's
}

// caFiles says what fleets are verified against. Nil is the system's roots.
func caFiles(s *config.Settings) tlsFiles[x509.CertPool] {
	return tlsFiles[x509.CertPool]{
		keyword: "ca-file", setting: "CALLGATE_FLEET_CA",
		path:      func(spec fleet.Spec) (string, bool) { return spec.CAFile, spec.TLS && !spec.SkipVerify },
		read:      textfile.ReadRoots,
		readUsual: func() (*x509.CertPool, error) { return textfile.ReadRoots(s.FleetCA) },
		same:      (*x509.CertPool).Equal, unreadable: x509.NewCertPool(),
	}
}

// clientCerts says what fleets are shown. Nil is no certificate.
func clientCerts(s *config.Settings) tlsFiles[tls.Certificate] {
	return tlsFiles[tls.Certificate]{
		keyword: "crt", setting: "CALLGATE_FLEET_CERT",
		path:      func(spec fleet.Spec) (string, bool) { return spec.CertFile, spec.TLS },
		read:      func(path string) (*tls.Certificate, error) { return readClientCert(path, "") },
		readUsual: func() (*tls.Certificate, error) { return readClientCert(s.FleetCert, s.FleetKey) },
		same:      func(a, b *tls.Certificate) bool { return slices.EqualFunc(a.Certificate, b.Certificate, bytes.Equal) },
	}
}

// reread returns a copy with every file that specs need read again. What is unchanged
// keeps its pointer, so that a reload disturbs no connection without cause.
func (t tlsFiles[T]) reread(specs []fleet.Spec) (tlsFiles[T], error) {
	usual, err := t.readUsual()
	if err != nil {
		return t, fmt.Errorf("%s: %w", t.setting, err)
	}
	fresh := map[string]*T{"": usual}
	for _, spec := range specs {
		path, used := t.path(spec)
		if _, have := fresh[path]; have || !used {
			continue
		}
		if fresh[path], err = t.read(path); err != nil {
			return t, fmt.Errorf("%s of %s: %w", t.keyword, spec.URL(), err)
		}
	}
	for path, content := range fresh {
		if old := t.byPath[path]; old != nil && content != nil && t.same(old, content) {
			fresh[path] = old
		}
	}
	t.byPath = fresh
	return t, nil
}

// of returns a fleet's file, which for an added fleet may not have been read yet.
func (t tlsFiles[T]) of(spec fleet.Spec, log *slog.Logger) *T {
	path, used := t.path(spec)
	if !used {
		return nil
	}
	if content, have := t.byPath[path]; have {
		return content
	}
	content, err := t.read(path)
	if err != nil {
		log.Error("a fleet's "+t.keyword+" cannot be read", "fleet", spec.Name, "error", err)
		content = t.unreadable
	}
	t.byPath[path] = content
	return content
}

// readClientCert finds the key in keyFile, or in certFile itself, or as HAProxy does in
// the file of the same name with ".key" added. With no certFile it returns nil.
func readClientCert(certFile, keyFile string) (*tls.Certificate, error) {
	if certFile == "" {
		return nil, nil
	}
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
