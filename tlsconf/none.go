package tlsconf

import (
	"context"
	"crypto/tls"
	"errors"
)

// none is the provider of a process that serves no TLS.
type none struct{}

func (none) certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	return nil, errors.New("TLS is off")
}

func (none) all() []*tls.Certificate { return nil }
func (none) reload() error           { return nil }
func (none) run(context.Context)     {}
func (none) states() []State         { return nil }
