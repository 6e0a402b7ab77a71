package dial

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"time"
)

// nextAddressAfter is how long one of several addresses is tried alone (RFC 8305).
const nextAddressAfter = 250 * time.Millisecond

// connect opens a connection without TLS. A name is looked up with dialer's resolver.
func (d *Dialer) connect(ctx context.Context, dialer net.Dialer) (net.Conn, error) {
	if d.name == nil {
		return dialer.DialContext(ctx, d.spec.Network, d.spec.Address)
	}
	return d.connectByName(ctx, dialer)
}

func (d *Dialer) connectByName(ctx context.Context, dialer net.Dialer) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	addrs, err := d.name.resolve(ctx, dialer.Resolver.LookupNetIP, min(lookupWait, d.timeout/2))
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: d.spec.Network, Err: err}
	}
	conn, addr, err := race(ctx, addrs, func(ctx context.Context, addr netip.Addr) (net.Conn, error) {
		return dialer.DialContext(ctx, d.spec.Network, net.JoinHostPort(addr.String(), d.name.port))
	})
	if err == nil {
		d.name.worked(addr)
	}
	return conn, err
}

// race tries the addresses in order, and starts the next when one fails or is slow.
// It returns the first connection made and closes any other. If there is none, it
// returns the first failure.
func race(ctx context.Context, addrs []netip.Addr, open func(context.Context, netip.Addr) (net.Conn, error)) (net.Conn, netip.Addr, error) {
	if len(addrs) == 1 {
		conn, err := open(ctx, addrs[0])
		return conn, addrs[0], err
	}
	type result struct {
		conn net.Conn
		addr netip.Addr
		err  error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results, decided := make(chan result), make(chan struct{})
	defer close(decided)
	try := func(addr netip.Addr) {
		conn, err := open(ctx, addr)
		select {
		case results <- result{conn, addr, err}:
		case <-decided:
			if err == nil {
				_ = conn.Close()
			}
		}
	}

	var failure error
	for running := 0; running > 0 || len(addrs) > 0; {
		var slow <-chan time.Time
		if len(addrs) > 0 {
			go try(addrs[0])
			addrs, running, slow = addrs[1:], running+1, time.After(nextAddressAfter)
		}
		select {
		case <-slow:
		case r := <-results:
			if r.err == nil {
				return r.conn, r.addr, nil
			}
			running, failure = running-1, cmp.Or(failure, r.err)
		}
	}
	return nil, netip.Addr{}, failure
}
