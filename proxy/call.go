package proxy

import (
	"crypto/rand"
	"encoding/hex"
	"net/http"
	"os"
	"sync"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/call/history"
	"callgate/internal/carrier"
	"callgate/internal/fleet"
	"callgate/internal/membership/pools"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/relay"
)

// call is one call, from its request to its line in the log.
//
// Until its 101 only the request's goroutine has it. After that only the relay's hooks
// change it, one at a time, while operators and outputs read it. So a hook may read it
// freely, but writes through change; all others read through describe.
type call struct {
	mu sync.Mutex
	history.Record
	holder *balancer.Fleet // that has the call, or had it last

	// These hold for the whole call, whatever is reloaded meanwhile.
	pool   *pools.Pool   // that it met
	policy *Policy       // of that pool
	way    *balancer.Way // set once it is admitted

	tried     []*balancer.Fleet // that a rescue is not to try again
	carrierID carrier.CallID
	admitted  bool   // its caller may call, and its request was sound
	confined  bool   // it stays with its pool, even if a reload removes that
	relayed   bool   // the relay has it, and will see to its end
	release   func() // stops counting it against its carrier's caps

	unlist func()
	entry  history.Entry // nil until its 101
}

// machine is empty if the system does not tell its name.
var machine, _ = os.Hostname()

func (p *Proxy) newCall(r *http.Request, t target) *call {
	if p.secretPaths {
		t.bot = ""
	}
	carrierID := p.CallIDFields.FindInHeader(r.Header)
	c := &call{pool: t.pool, policy: t.policy, carrierID: carrierID, Record: history.Record{
		ID: p.callID(r), Started: time.Now(), Ingress: machine, Caller: httpwire.Caller(r, p.TrustedProxies),
		Route: t.route, Bot: t.bot, CarrierCallID: history.Cut(carrierID.Text), Attempts: history.Attempts{},
	}}
	if t.pool != nil {
		c.Pool = t.pool.Name
	}
	return c
}

// callID keeps the id that a trusted proxy gave the call, so that logs line up.
func (p *Proxy) callID(r *http.Request) string {
	var id [8]byte
	if given := r.Header.Get("X-Request-Id"); len(given) == 2*len(id) && httpwire.Trusted(r, p.TrustedProxies) {
		if _, err := hex.Decode(id[:], []byte(given)); err == nil {
			return given
		}
	}
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

// change edits the record, and tells the outputs that have it already.
func (c *call) change(edit func(*history.Record)) {
	c.mu.Lock()
	edit(&c.Record)
	entry := c.entry
	c.mu.Unlock()
	if entry != nil {
		entry.Changed()
	}
}

// describe returns the record of a connected call, with what the relay has seen of it.
func (c *call) describe(traffic relay.Summary) history.Record {
	c.mu.Lock()
	record := c.Record
	c.mu.Unlock()
	record.Measure(traffic)
	return record
}

// fleet returns the fleet that a call is on, or nil while it is held.
func (c *call) fleet() *balancer.Fleet {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.holder
}

// note keeps the little that is needed of a loop's tries, so that a long call does not keep them.
func (c *call) note(loop *attempt.Loop) {
	c.change(func(r *history.Record) {
		r.Wait(loop.Waited)
		for _, try := range loop.Tries {
			r.NoteTry(try)
			if try.Result != attempt.Outrun {
				c.tried = append(c.tried, try.Fleet)
			}
			if try.Link != nil {
				c.holder = try.Fleet
				c.notePool(r, try.Target.Group)
			}
		}
	})
}

// notePool allows for a reload that has given the call to another pool than it met.
func (c *call) notePool(r *history.Record, taker string) {
	met, role := c.way.Current().Met, ""
	if taker != met {
		role = c.pool.Role(taker)
	}
	r.NotePool(fleet.PoolName(met), fleet.PoolName(taker), role)
}
