package tlsconf

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"callgate/internal/textfile"
)

// files serves certificates from PEM files. It compares their contents rather
// than their times, so a rename, a copy and a moved symbolic link all show.
type files struct {
	certFile, keyFile string
	log               *slog.Logger
	failed            func()

	certs atomic.Pointer[[]*tls.Certificate]

	mu   sync.Mutex
	text string // what certs was parsed from
}

func newFiles(opts Options) (*files, error) {
	f := &files{certFile: opts.CertFile, keyFile: opts.KeyFile, log: opts.Log, failed: opts.Failed}
	return f, f.load()
}

func (f *files) all() []*tls.Certificate {
	if certs := f.certs.Load(); certs != nil {
		return *certs
	}
	return nil
}

func (f *files) states() []State {
	var states []State
	for _, cert := range f.all() {
		state := State{nameOf(cert), cert.Leaf.NotBefore, cert.Leaf.NotAfter, chainTrouble(cert)}
		if err := checkDates([]*tls.Certificate{cert}); err != nil {
			state.Trouble = err.Error()
		}
		states = append(states, state)
	}
	return states
}

func (f *files) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	certs := f.all()
	if len(certs) == 1 {
		return certs[0], nil
	}
	for _, cert := range certs {
		if hello.SupportsCertificate(cert) == nil {
			return cert, nil
		}
	}
	for _, cert := range certs {
		if usable(hello, cert) {
			return cert, nil
		}
	}
	return certs[0], nil
}

func (f *files) reload() error {
	err := f.load()
	if err != nil {
		f.failed()
	}
	return err
}

// run reports a fault once, and only when it has lasted for two polls: a
// certificate and its key are not replaced at the same instant.
func (f *files) run(ctx context.Context) {
	var previous, reported string
	pollUntilDone(ctx, func() {
		err := f.load()
		// Running out of descriptors says nothing about the files.
		if err == nil || errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
			previous, reported = "", ""
			return
		}
		if fault := err.Error(); fault != previous {
			previous = fault
		} else if fault != reported {
			reported = fault
			f.log.Error("cannot use the changed certificate; the old one goes on serving", "error", err)
			f.failed()
		}
	})
}

func (f *files) load() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	text, err := f.read()
	if err != nil {
		return fmt.Errorf("certificate: %w", err)
	}
	old := f.all()
	if old != nil && text == f.text {
		return nil
	}
	certs, err := parsePEM(text)
	if err != nil {
		return fmt.Errorf("certificate %s: %w", f.certFile, err)
	}
	// One that is out of date is still better than none: not every carrier verifies.
	if err := checkDates(certs); err != nil {
		if old != nil && checkDates(old) == nil {
			return fmt.Errorf("certificate %s: %w", f.certFile, err)
		}
		f.log.Warn("the certificate is not valid now", "file", f.certFile, "error", err)
	}
	f.text = text
	f.certs.Store(&certs)
	f.log.Info("certificate loaded", "name", nameOf(certs[0]), "expires", certs[0].Leaf.NotAfter)
	for _, cert := range certs {
		if trouble := chainTrouble(cert); trouble != "" {
			f.log.Warn("the certificate's chain may be incomplete", "name", nameOf(cert), "file", f.certFile, "cause", trouble)
		}
	}
	return nil
}

// read returns the chain and its key as one text.
func (f *files) read() (string, error) {
	chain, err := textfile.Read(f.certFile)
	if err != nil {
		return "", err
	}
	keyFile := f.keyFile
	if keyFile == "" {
		keyFile = f.certFile + ".key" // where HAProxy looks for a missing key
		if _, err := os.Stat(keyFile); err != nil || strings.Contains(chain, "PRIVATE KEY-----") {
			return chain, nil //nolint:nilerr // parsePEM says so if there is no key at all
		}
	}
	key, err := textfile.Read(keyFile)
	return chain + "\n" + key, err
}

func checkDates(certs []*tls.Certificate) error {
	const clockSkew = 5 * time.Minute
	for _, cert := range certs {
		switch leaf := cert.Leaf; {
		case time.Now().After(leaf.NotAfter):
			return fmt.Errorf("it expired at %s", leaf.NotAfter.Format(time.RFC3339))
		case time.Until(leaf.NotBefore) > clockSkew:
			return fmt.Errorf("it is not valid before %s", leaf.NotBefore.Format(time.RFC3339))
		}
	}
	return nil
}
