package access

import (
	"context"
	"maps"
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"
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
	share  func(context.Context) // see DeferTo

	asking sync.Mutex // held while a call is counted that may yet be refused
}

// shareTimeout bounds a call's wait for the newest process, after which this one decides alone.
const shareTimeout = 3 * time.Second

// DeferTo makes this an old process, which must hear from the newest before it admits a call
// under a cap. share sends [Counts.Own] there, and gives the answer to [Counts.SetOthers].
// With nil, this is the newest process again.
func (c *Counts) DeferTo(share func(context.Context)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.share = share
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
	if share := c.share; share != nil && limit != (caps{}) {
		c.mu.Unlock()
		return c.takeAsOld(share, a, limit, force)
	}
	defer c.mu.Unlock()
	c.addLocked(a, 1)
	return c.keepIfWithinLocked(a, limit, force)
}

// takeAsOld counts the call first and asks afterwards. From the moment that the newest process
// hears of it, that one admits nothing in its place; and all that it admitted before is in its
// answer. So the two never pass the cap together. Calls ask one at a time, or several could
// each be refused for the others.
func (c *Counts) takeAsOld(share func(context.Context), a account, limit caps, force bool) (exceeded Cause) {
	ctx, cancel := context.WithTimeout(context.Background(), shareTimeout)
	defer cancel()
	c.asking.Lock()
	defer c.asking.Unlock()

	c.mu.Lock()
	c.addLocked(a, 1)
	c.mu.Unlock()
	share(ctx)

	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keepIfWithinLocked(a, limit, force)
}

// keepIfWithinLocked takes back a call that has just been counted, if it exceeds a cap.
func (c *Counts) keepIfWithinLocked(a account, limit caps, force bool) (exceeded Cause) {
	switch {
	case limit.calls > 0 && c.totalLocked(a.carrier) > limit.calls:
		exceeded = MaxCalls
	case limit.perAddress > 0 && c.totalLocked(a.address) > limit.perAddress:
		exceeded = MaxCallsPerAddress
	}
	if exceeded != "" && !force {
		c.addLocked(a, -1)
	}
	return exceeded
}

func (c *Counts) release(a account) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.addLocked(a, -1)
}

func (c *Counts) addLocked(a account, calls int) {
	if c.own == nil {
		c.own = Load{}
	}
	for _, key := range []string{a.carrier, a.address} {
		c.own[key] += calls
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
