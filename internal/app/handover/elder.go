package handover

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"callgate/balancer"
	"callgate/internal/call/live"
)

const queryTimeout = 2 * time.Second

// elder is an older process, as the newest one sees it.
type elder struct {
	pid     int
	channel *channel
	answers chan *answer

	asking sync.Mutex // one query at a time
	serial uint64
}

// attend is e's ledger for as long as e is connected. Then its slots are free.
func (r *ControlServer) attend(ctx context.Context, e *elder, m message, pool *balancer.Pool, counted <-chan struct{}) {
	guest := r.admit(e, pool, *m.Statement)
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.elders, e)
		if ctx.Err() != nil {
			r.left[e.pid] = guest.Leave()
		} else {
			guest.Close()
		}
	}()

	<-counted
	for err := error(nil); err == nil; m, err = e.channel.receive(0) {
		switch {
		case m.Statement != nil:
			reply, _ := guest.Exchange(ctx, *m.Statement)
			if ctx.Err() != nil {
				return
			}
			_ = e.channel.send(message{Reply: &reply}) // a failure ends the next receive
		case m.Answer != nil:
			select {
			case <-e.answers: // one that came too late
			default:
			}
			e.answers <- m.Answer
		}
	}
}

// admit returns e's account, brought up to date but for its requests.
func (r *ControlServer) admit(e *elder, pool *balancer.Pool, first balancer.Statement) *balancer.Guest {
	r.mu.Lock()
	defer r.mu.Unlock()
	guest := r.absent[e.pid]
	if guest == nil {
		guest = pool.Guest()
	}
	delete(r.absent, e.pid)
	r.elders[e] = struct{}{}
	first.Requests = nil
	_, _ = guest.Exchange(context.Background(), first) // never fails, and with no requests never waits
	return guest
}

// ask returns an empty answer if the elder gives none in time.
func (e *elder) ask(q query) answer {
	e.asking.Lock()
	defer e.asking.Unlock()
	e.serial++
	q.Serial = e.serial
	if e.channel.send(message{Query: &q}) != nil {
		return answer{}
	}
	for timeout := time.After(queryTimeout); ; {
		select {
		case a := <-e.answers:
			if a.Serial == q.Serial {
				return *a
			}
		case <-timeout:
			return answer{}
		}
	}
}

func (r *ControlServer) askAll(q query) []answer {
	r.mu.Lock()
	elders := slices.Collect(maps.Keys(r.elders))
	r.mu.Unlock()
	answers := make([]answer, len(elders))
	var asking sync.WaitGroup
	for i, e := range elders {
		asking.Go(func() { answers[i] = e.ask(q) })
	}
	asking.Wait()
	return answers
}

// List returns the elders' calls, oldest first.
func (r *ControlServer) List() []live.Call {
	var all []live.Call
	for _, a := range r.askAll(query{}) {
		all = append(all, a.Calls...)
	}
	live.Sort(all)
	return all
}

// HangUp ends those of the elders' calls that have the given ids, and returns how many.
func (r *ControlServer) HangUp(ids ...string) int {
	if len(ids) == 0 {
		return 0
	}
	found := 0
	for _, a := range r.askAll(query{HangUp: ids}) {
		found += a.HungUp
	}
	return found
}
