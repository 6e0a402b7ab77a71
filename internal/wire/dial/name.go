package dial

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// lookupWait is how long a lookup holds connections up when there are known
	// addresses to use instead.
	lookupWait = 500 * time.Millisecond
	// lookupTimeout lets the resolver get to a second name server, even after the
	// connection that asked has given up.
	lookupTimeout = 15 * time.Second
)

// Resolved is what a dialer has learnt of its fleet's name. It is sent to the next
// process in an upgrade.
type Resolved struct {
	// Addresses is the last good answer, in the order to try.
	Addresses []netip.Addr `json:"addresses,omitempty"`
	// Stale says that the name has failed to resolve since, and that this was logged.
	Stale bool `json:"stale,omitempty"`
}

// Resolved returns what the dialer has learnt. It is zero unless the fleet has a name.
func (d *Dialer) Resolved() Resolved {
	if d.name == nil {
		return Resolved{}
	}
	d.name.mu.Lock()
	defer d.name.mu.Unlock()
	return d.name.known
}

// Resume gives a new dialer what an earlier one learnt of the same fleet, and a
// log in which to say when the name stops and starts resolving.
func (d *Dialer) Resume(known Resolved, log *slog.Logger) {
	if d.name != nil {
		d.name.known, d.name.log = known, log.With("fleet", d.spec.Name, "host", d.name.host)
	}
}

// hostName is the name in a fleet's address, and what it last resolved to.
type hostName struct {
	host, port string
	log        *slog.Logger

	mu      sync.Mutex
	known   Resolved // its slice is replaced, never changed
	pending *lookup
}

// lookup is one question to the resolver, shared by the connections that wait for it.
type lookup struct {
	started time.Time
	done    chan struct{}
	err     error // set before done is closed
}

// lookupFunc is [net.Resolver.LookupNetIP].
type lookupFunc func(ctx context.Context, network, host string) ([]netip.Addr, error)

// newHostName returns nil for an address that needs no lookup.
func newHostName(network, address string) *hostName {
	host, port, err := net.SplitHostPort(address)
	if network != "tcp" || err != nil {
		return nil
	}
	if _, err := netip.ParseAddr(host); err == nil {
		return nil
	}
	return &hostName{host: host, port: port, log: slog.New(slog.DiscardHandler)}
}

// resolve returns the addresses to try, in order: fresh ones or, if the lookup fails
// or takes longer than wait, the last good ones.
func (n *hostName) resolve(ctx context.Context, find lookupFunc, wait time.Duration) ([]netip.Addr, error) {
	n.mu.Lock()
	if n.pending == nil {
		n.pending = &lookup{started: time.Now(), done: make(chan struct{})}
		go n.look(n.pending, find)
	}
	pending := n.pending
	var overdue <-chan time.Time
	if len(n.known.Addresses) > 0 {
		overdue = time.After(wait - time.Since(pending.started))
	}
	n.mu.Unlock()

	select {
	case <-pending.done:
	case <-overdue:
	case <-ctx.Done():
		return nil, &net.DNSError{Name: n.host, Err: "no answer in time", UnwrapErr: ctx.Err(), IsTimeout: Timeout(ctx.Err())}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.known.Addresses) == 0 {
		return nil, pending.err
	}
	return n.known.Addresses, nil
}

func (n *hostName) look(l *lookup, find lookupFunc) {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	found, err := find(ctx, "ip", n.host)

	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case err == nil:
		if n.known.Stale {
			n.log.Info("a fleet's name resolves again")
		}
		n.known = Resolved{Addresses: order(found, n.known.Addresses)}
	case len(n.known.Addresses) > 0 && !n.known.Stale && !IsLocalError(err):
		n.known.Stale = true
		n.log.Warn("a fleet's name does not resolve; using its last good addresses", "addresses", n.known.Addresses, "reason", Reason(err))
	}
	l.err, n.pending = err, nil
	close(l.done)
}

// worked puts an address first for the next connection.
func (n *hostName) worked(addr netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.known.Addresses = withFirst(n.known.Addresses, addr)
}

// order arranges a fresh answer. The address that went first before stays first. The
// rest alternate between IPv6 and IPv4, so that a family with no route costs one wait.
func order(found, before []netip.Addr) []netip.Addr {
	var same, other []netip.Addr
	for _, addr := range found {
		if addr = addr.Unmap(); len(same) == 0 || addr.Is4() == same[0].Is4() {
			same = append(same, addr)
		} else {
			other = append(other, addr)
		}
	}
	for i, addr := range other {
		same = slices.Insert(same, min(2*i+1, len(same)), addr)
	}
	if len(before) == 0 {
		return same
	}
	return withFirst(same, before[0])
}

// withFirst moves addr to the front, if it is there, without changing addrs.
func withFirst(addrs []netip.Addr, addr netip.Addr) []netip.Addr {
	i := slices.Index(addrs, addr)
	if i <= 0 {
		return addrs
	}
	return slices.Concat(addrs[i:i+1], addrs[:i], addrs[i+1:])
}
