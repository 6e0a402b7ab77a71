// Package dial opens connections to fleets, and says in an operator's words why
// one failed.
package dial

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/fleet"
	"callgate/internal/wire/relay"
)

// Dialer reaches one fleet. It resolves the name for each connection, so the
// fleet may move, and keeps the last good addresses for when that fails.
type Dialer struct {
	spec     fleet.Spec
	timeout  time.Duration
	relay    *relay.Relay
	resolver *net.Resolver
	tls      *tls.Config // nil for a plain fleet
	name     *hostName   // nil for an IP address or a socket
}

// Options are what a dialer needs besides the fleet's address.
type Options struct {
	Roots          *x509.CertPool   // to verify the fleet by; nil for the system's
	Certificate    *tls.Certificate // shown to a fleet that asks for one; may be nil
	Resolver       *net.Resolver    // nil for the system's
	ConnectTimeout time.Duration
	Relay          *relay.Relay // to whose audio the connections give way; may be nil
}

// New returns a dialer for spec.
func New(spec fleet.Spec, options Options) *Dialer {
	d := &Dialer{
		spec: spec, timeout: options.ConnectTimeout, relay: options.Relay,
		resolver: options.Resolver, name: newHostName(spec.Network, spec.Address),
	}
	if spec.TLS {
		d.tls = &tls.Config{
			ServerName:         spec.Host(),
			RootCAs:            options.Roots,
			InsecureSkipVerify: spec.SkipVerify, // the operator wrote "verify none"
			MinVersion:         tls.VersionTLS12,
			NextProtos:         []string{"http/1.1"},
			// The hybrid post-quantum exchange would double the cost of a set-up.
			CurvePreferences: []tls.CurveID{tls.X25519, tls.CurveP256, tls.CurveP384, tls.CurveP521},
			// A cache of its own: sessions are keyed by name, which fleets may share.
			ClientSessionCache:          tls.NewLRUClientSessionCache(1),
			DynamicRecordSizingDisabled: true,
		}
		if options.Certificate != nil {
			// Unlike Certificates, this shows it whatever authorities the fleet lists.
			d.tls.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return options.Certificate, nil }
		}
	}
	return d
}

// Dial opens a connection for a call, TLS included, within the connect timeout.
// The relay can take the connection over.
func (d *Dialer) Dial(ctx context.Context) (net.Conn, error) {
	relay.GrowStack()
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	dialer := net.Dialer{Resolver: d.resolver, KeepAliveConfig: relay.KeepAlive()}
	conn, err := d.connect(ctx, dialer)
	if err != nil {
		return nil, err
	}
	return d.secure(ctx, relay.NewSocket(conn, d.relay), d.tls)
}

// DialProbe opens a connection for probes. It breaks within seconds when the host
// vanishes, however long a busy fleet may take to answer.
func (d *Dialer) DialProbe(ctx context.Context) (net.Conn, error) {
	dialer := net.Dialer{
		Timeout:         d.timeout,
		Resolver:        d.resolver,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 2},
		Control:         boundUnacknowledged,
	}
	conn, err := d.connect(ctx, dialer)
	if err != nil {
		return nil, err
	}
	config := d.tls
	if config != nil {
		// A resumed session would hide a certificate that has gone bad.
		config = config.Clone()
		config.ClientSessionCache = nil
	}
	return d.secure(ctx, relay.NewSocket(conn, d.relay), config)
}

// Authority returns the Host header for requests of our own.
func (d *Dialer) Authority() string {
	_, port, err := net.SplitHostPort(d.spec.Address)
	if d.spec.Network == "unix" || err != nil {
		return "localhost"
	}
	authority := net.JoinHostPort(d.spec.Host(), port)
	usualPort := "80"
	if d.spec.TLS {
		usualPort = "443"
	}
	if port == usualPort {
		return authority[:len(authority)-len(port)-1]
	}
	return authority
}

// Authority returns the Host header that names target.
func Authority(target balancer.Target) string {
	if d, ok := target.Dialer.(*Dialer); ok {
		return d.Authority()
	}
	_, authority, _ := strings.Cut(target.URL, "://")
	return authority
}

func (d *Dialer) secure(ctx context.Context, conn net.Conn, config *tls.Config) (net.Conn, error) {
	if config == nil {
		return conn, nil
	}
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, &HandshakeError{err}
	}
	return secured, nil
}
