package access

import (
	"maps"
	"net/netip"
	"os"
	"strings"
	"sync"
)

// Load is one process's admitted calls, waiting ones included. Its keys are each
// "CARRIER" and each "CARRIER ADDRESS".
type Load map[string]int

// Loads are the loads of several processes of one ingress, by process id.
type Loads map[int]Load

// Counts holds the load of this process and what is known of the others', since an
// upgrade must not lift a carrier's cap. Its zero value is empty.
type Counts struct {
	mu     sync.Mutex
	own    Load
	others Loads
}

// account is the two keys under which a call is counted.
type account struct{ carrier, address string }

// accountOf counts an IPv6 caller by its /64, all of which one machine may use.
func accountOf(carrier string, caller netip.Addr) account {
	address := caller.String()
	if network, err := caller.Prefix(64); err == nil && caller.Is6() {
		address = network.String()
	}
	return account{carrier, carrier + " " + address}
}

// take counts a call unless that exceeds a cap, which it then returns. With force it
// counts the call even so.
func (c *Counts) take(a account, limit caps, force bool) (exceeded Cause) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case limit.calls > 0 && c.totalLocked(a.carrier) >= limit.calls:
		exceeded = MaxCalls
	case limit.perAddress > 0 && c.totalLocked(a.address) >= limit.perAddress:
		exceeded = MaxCallsPerAddress
	}
	if exceeded == "" || force {
		if c.own == nil {
			c.own = Load{}
		}
		c.own[a.carrier]++
		c.own[a.address]++
	}
	return exceeded
}

func (c *Counts) release(a account) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range []string{a.carrier, a.address} {
		c.own[key]--
		if c.own[key] == 0 {
			delete(c.own, key)
		}
	}
}

func (c *Counts) totalLocked(key string) int {
	total := c.own[key]
	for _, load := range c.others {
		total += load[key]
	}
	return total
}

// byCarrier returns the calls of each carrier that has some, in all processes.
func (c *Counts) byCarrier() map[string]int {
	totals := map[string]int{}
	for _, load := range c.All() {
		for key, calls := range load {
			if !strings.Contains(key, " ") {
				totals[key] += calls
			}
		}
	}
	return totals
}

// Own returns a copy of this process's load.
func (c *Counts) Own() Load {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.own)
}

// All returns the load of each process that has calls. The caller must not change them.
func (c *Counts) All() Loads {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := Loads{}
	maps.Copy(all, c.others)
	if len(c.own) > 0 {
		all[os.Getpid()] = maps.Clone(c.own)
	}
	return all
}

// SetOther replaces another process's load. An empty one forgets the process.
func (c *Counts) SetOther(pid int, load Load) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.others == nil {
		c.others = Loads{}
	}
	c.others[pid] = load
	if len(load) == 0 {
		delete(c.others, pid)
	}
}

// SetOthers replaces the loads of all other processes.
func (c *Counts) SetOthers(loads Loads) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.others = maps.Clone(loads)
	delete(c.others, os.Getpid())
}
