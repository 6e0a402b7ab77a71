package handover

import (
	"cmp"
	"context"
	"maps"
	"math"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"callgate/balancer"
	"callgate/internal/call/live"
	"callgate/internal/call/outcome"
)

const queryTimeout = 2 * time.Second

// oldProcess is a replaced process, as the newest one sees it.
type oldProcess struct {
	pid      int
	channel  *channel
	answers  chan *answer
	holdings atomic.Pointer[[]balancer.Holding] // of its last statement

	askMu  sync.Mutex // one query at a time
	serial uint64
}

// serveOldProcess acts as p's ledger until p disconnects, and then frees its slots.
func (s *ControlServer) serveOldProcess(ctx context.Context, p *oldProcess, m message, owner Owner, counted <-chan struct{}) {
	owner.Carriers.SetOther(p.pid, m.Carriers[p.pid])
	guest := s.register(p, owner.Pool, *m.Statement)
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.connected, p)
		if ctx.Err() != nil {
			s.left[p.pid] = guest.Leave()
		} else {
			guest.Close()
			owner.Carriers.SetOther(p.pid, nil)
		}
	}()

	<-counted
	for err := error(nil); err == nil; m, err = p.channel.receive(0) {
		switch {
		case m.Statement != nil:
			p.holdings.Store(&m.Statement.Holdings)
			owner.Carriers.SetOther(p.pid, m.Carriers[p.pid])
			reply, _ := guest.Exchange(ctx, *m.Statement)
			if ctx.Err() != nil {
				return
			}
			_ = p.channel.send(message{Reply: &reply, Carriers: owner.Carriers.All()}) // a failure ends the next receive
		case m.Answer != nil:
			select {
			case <-p.answers: // one that came too late
			default:
			}
			p.answers <- m.Answer
		}
	}
}

// register returns p's account, updated with its holdings but not its requests.
func (s *ControlServer) register(p *oldProcess, pool *balancer.Pool, first balancer.Statement) *balancer.Guest {
	s.mu.Lock()
	defer s.mu.Unlock()
	guest := s.absent[p.pid]
	if guest == nil {
		guest = pool.Guest()
	}
	delete(s.absent, p.pid)
	s.connected[p] = struct{}{}
	first.Requests = nil
	_, _ = guest.Exchange(context.Background(), first) // never fails, and with no requests never waits
	return guest
}

// ask returns an empty answer if the old process gives none in time.
func (p *oldProcess) ask(q query) answer {
	p.askMu.Lock()
	defer p.askMu.Unlock()
	p.serial++
	q.Serial = p.serial
	if p.channel.send(message{Query: &q}) != nil {
		return answer{}
	}
	for timeout := time.After(queryTimeout); ; {
		select {
		case a := <-p.answers:
			if a.Serial == q.Serial {
				p.completeCalls(a.Calls)
				return *a
			}
		case <-timeout:
			return answer{}
		}
	}
}

// completeCalls adds what earlier releases leave out. The first names its calls' fleets
// as its own list did, and does not say that they are connected.
func (p *oldProcess) completeCalls(calls []live.Call) {
	urls := map[string]balancer.ID{}
	if holdings := p.holdings.Load(); holdings != nil {
		for _, h := range *holdings {
			if h.Calls > 0 && urls[h.Fleet] == "" {
				urls[h.Fleet] = balancer.ID(h.URL)
			}
		}
	}
	for i, call := range calls {
		calls[i].FleetID = cmp.Or(call.FleetID, urls[call.Fleet])
		calls[i].Status, calls[i].Outcome = http.StatusSwitchingProtocols, cmp.Or(call.Outcome, outcome.Connected)
		calls[i].DurationMS = int64(math.Round(call.AgeSeconds * 1000))
	}
}

func (s *ControlServer) askAll(q query) []answer {
	s.mu.Lock()
	connected := slices.Collect(maps.Keys(s.connected))
	s.mu.Unlock()
	answers := make([]answer, len(connected))
	var asking sync.WaitGroup
	for i, p := range connected {
		asking.Go(func() { answers[i] = p.ask(q) })
	}
	asking.Wait()
	return answers
}

// List returns the old processes' calls, oldest first.
func (s *ControlServer) List() []live.Call {
	var all []live.Call
	for _, a := range s.askAll(query{}) {
		all = append(all, a.Calls...)
	}
	live.Sort(all)
	return all
}

// HangUp ends those of the old processes' calls that have the given ids, and returns how many.
func (s *ControlServer) HangUp(ids ...string) int {
	if len(ids) == 0 {
		return 0
	}
	found := 0
	for _, a := range s.askAll(query{HangUp: ids}) {
		found += a.HungUp
	}
	return found
}
