package dial

import (
	"context"
	"net"
)

// Resolver returns a resolver that asks only the name server at host:port. With no
// server it returns nil, which package net takes for the system's.
func Resolver(server string) *net.Resolver {
	if server == "" {
		return nil
	}
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, server)
	}}
}
