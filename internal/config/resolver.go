package config

import (
	"context"
	"net"
)

// Resolver returns what fleets' names are looked up with.
func (s *Settings) Resolver() *net.Resolver {
	if s.DNSServer == "" {
		return net.DefaultResolver
	}
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, s.DNSServer)
	}}
}
