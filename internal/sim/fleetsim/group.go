package fleetsim

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const maxGroup = 10_000

// Group is several fleets, or several lone workers, made alike.
type Group []*Server

// StartFleets starts n fleets on consecutive ports from opts.Addr's, or each on
// a free port if that is 0. The caller must close the group.
func StartFleets(n int, opts Options) (Group, error) {
	return startGroup(n, opts, func(_ int, opts Options) (*Server, error) { return StartFleet(opts) })
}

// StartWorkers starts n lone workers, numbered from 1, on the sockets
// worker-N.sock in socketDir or, if that is empty, on ports as StartFleets does.
// The caller must close the group.
func StartWorkers(n int, socketDir string, opts Options) (Group, error) {
	return startGroup(n, opts, func(i int, opts Options) (*Server, error) {
		opts.ID, opts.Workers = i+1, n
		if socketDir != "" {
			opts.Socket = filepath.Join(socketDir, fmt.Sprintf("worker-%d.sock", opts.ID))
		}
		return StartWorker(opts)
	})
}

func startGroup(n int, opts Options, start func(i int, opts Options) (*Server, error)) (Group, error) {
	if n < 1 || n > maxGroup {
		return nil, fmt.Errorf("cannot simulate %d fleets or lone workers: give 1 to %d", n, maxGroup)
	}
	addrs, err := consecutive(opts.Addr, n)
	if err != nil {
		return nil, err
	}
	var g Group
	for i, addr := range addrs {
		opts.Addr = addr
		s, err := start(i, opts)
		if err != nil {
			g.Close()
			return nil, err
		}
		g = append(g, s)
	}
	return g, nil
}

func consecutive(first string, n int) ([]string, error) {
	addrs := make([]string, n)
	if first == "" {
		return addrs, nil
	}
	host, portText, splitErr := net.SplitHostPort(first)
	port, err := strconv.Atoi(portText)
	if splitErr != nil || err != nil || port < 0 || port > math.MaxUint16-(n-1) {
		return nil, fmt.Errorf("cannot listen on %q: give host:port, with a port from 0 to %d", first, math.MaxUint16-(n-1))
	}
	for i := range addrs {
		addrs[i] = net.JoinHostPort(host, strconv.Itoa(port))
		if port != 0 {
			port++
		}
	}
	return addrs, nil
}

// Close stops every member.
func (g Group) Close() {
	for _, s := range g {
		s.Close()
	}
}

// List returns the members' URLs, one a line, as a fleets file has them. A host
// that is not empty stands in for the one they listen on.
func (g Group) List(host string) string {
	var list strings.Builder
	for _, s := range g {
		addr := s.addr
		if _, port, err := net.SplitHostPort(addr); err == nil && host != "" && s.network == "tcp" {
			addr = net.JoinHostPort(host, port)
		}
		list.WriteString(s.urlAt(addr) + "\n")
	}
	return list.String()
}

// Churn has calls that bypass the ingress come and go until ctx ends: at every
// interval each member gains or loses one. They take at most half of a fleet.
func (g Group) Churn(ctx context.Context, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		for _, s := range g {
			if s.Counters().Occupied > rand.IntN(max(1, s.opts.Workers/2)) {
				s.Free(1)
			} else {
				s.Occupy(1)
			}
		}
	}
}

// Linger returns once the delay has passed and no member has a call, or when ctx ends.
// The members go on taking calls meanwhile, as an ingress may not yet know that they are leaving.
func (g Group) Linger(ctx context.Context, delay time.Duration) {
	const poll = 100 * time.Millisecond
	for wait := delay; ; wait = poll {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		if g.Summary().Total.Calls == 0 {
			return
		}
	}
}

// Summary is a group's counters.
type Summary struct {
	// Total sums the members, but its PeakCalls is the highest of theirs.
	Total Counters `json:"total"`
	// Members is keyed by URL.
	Members map[string]Counters `json:"members"`
}

// Summary returns the counters of the group and of each member.
func (g Group) Summary() Summary {
	total := Counters{Posts: map[string]int{}}
	members := make(map[string]Counters, len(g))
	for _, s := range g {
		c := s.Counters()
		members[s.URL()] = c
		total.Calls += c.Calls
		total.PeakCalls = max(total.PeakCalls, c.PeakCalls)
		total.Occupied += c.Occupied
		total.Accepted += c.Accepted
		total.Refused += c.Refused
		total.Faulted += c.Faulted
		total.Probes += c.Probes
		for path, n := range c.Posts {
			total.Posts[path] += n
		}
	}
	return Summary{Total: total, Members: members}
}
