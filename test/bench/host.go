package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

const (
	// hostHold is shorter than the time between two polls, so belief is often out of date.
	hostHold = 500 * time.Millisecond
	// hostOffered is the load, in calls at once if none were refused, that keeps 16
	// workers 90% busy behind a router that wastes none (Erlang's B formula).
	hostOffered = 22
)

// An attempt is one call, from before it connects to the router's answer.
type attempt struct {
	span
	refused bool
}

// host compares `callgate host` with nginx before 16 workers on Unix sockets. Calls
// arrive at random, half as WebSockets and half as POSTs to /attach, and both routers
// get the same arrivals. The workers run in this process and note when they are
// busy, on the same clock as the attempts.
func (r *rig) host(ctx context.Context) (*table, error) {
	routers := r.without(haproxy, caddy, floor)
	rounds, wasted := map[string]uint64{}, map[string]int{}
	t, err := r.compare(ctx, "", routers, func(kind string) ([]figure, error) {
		sockets, workers, err := r.startTimedWorkers()
		if err != nil {
			return nil, err
		}
		p, err := r.startRouter(ctx, kind, sockets)
		if err != nil {
			return nil, err
		}
		rounds[kind]++
		steady := span{from: time.Now().Add(2 * hostHold)}
		steady.to = steady.from.Add(2 * r.window)
		attempts, err := r.offerCalls(ctx, p, rand.New(rand.NewPCG(rounds[kind], 0)), steady.to)
		if err != nil {
			return nil, err
		}

		refused, needless := 0, 0
		for _, a := range attempts {
			if a.refused {
				refused++
			}
			if a.refused && workers.oneFreeThroughout(a.span) {
				needless++
			}
		}
		wasted[kind] += needless
		return []figure{
			{"Calls offered", float64(len(attempts))},
			{"Workers' time in calls, %", workers.occupancy(steady)},
			{"Calls refused", float64(refused)},
			{"Refused while one worker was free throughout", float64(needless)},
		}, nil
	})
	if err != nil {
		return nil, err
	}
	// A median of zero could hide a round that was not.
	t.caption = fmt.Sprintf("%d workers; WebSocket calls and POSTs of %v each.", fleetSize, hostHold)
	for _, kind := range routers {
		t.caption += fmt.Sprintf(" In all rounds %s refused %d while one worker was free.", kind, wasted[kind])
	}
	return t, nil
}

func (r *rig) startTimedWorkers() (sockets []string, workers timelines, err error) {
	dir := r.newPath("workers")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, nil, err
	}
	for id := 1; id <= fleetSize; id++ {
		line := &timeline{}
		worker, err := fleetsim.StartWorker(fleetsim.Options{
			ID: id, Socket: filepath.Join(dir, fmt.Sprintf("worker-%d.sock", id)), PostHold: hostHold,
			Busy: func(n int) { line.record(n > 0, time.Now()) },
		})
		if err != nil {
			return nil, nil, err
		}
		r.onStop(worker.Close)
		sockets, workers = append(sockets, worker.Addr()), append(workers, line)
	}
	return sockets, workers, nil
}

func (r *rig) startRouter(ctx context.Context, kind string, sockets []string) (*proxy, error) {
	addrs, err := r.freeAddrs(2)
	if err != nil {
		return nil, err
	}
	p := &proxy{kind: kind, Addr: addrs[0], Admin: addrs[1], Dir: r.newPath(kind), Cert: r.certFile(), Fleets: sockets}
	c := command{core: r.proxyCore, args: []string{r.binary, "host"}, env: []string{
		"CALLGATE_HTTPS_ADDR=" + p.Addr, "CALLGATE_HTTP_ADDR=off", "CALLGATE_ADMIN_ADDR=" + p.Admin,
		"CALLGATE_TLS_CERT=" + p.Cert, "CALLGATE_STATE_DIR=" + p.Dir, "CALLGATE_WORKERS=" + strings.Join(sockets, ","),
	}}
	if kind == nginx {
		config := filepath.Join(p.Dir, "config")
		c.args, c.env = []string{r.programOf(nginx), "-e", "stderr", "-p", p.Dir, "-c", config}, nil
		if err := p.render("host.conf.tmpl", config); err != nil {
			return nil, err
		}
	}
	if p.process, err = r.start(kind, c); err != nil {
		return nil, err
	}
	return p, p.awaitReady(ctx, func() error {
		_, err := r.get(ctx, "https://"+p.Addr+"/haproxy-health")
		return err
	})
}

// offerCalls places calls until the given time, and returns once all are answered.
func (r *rig) offerCalls(ctx context.Context, p *proxy, random *rand.Rand, until time.Time) ([]attempt, error) {
	var (
		mu       sync.Mutex
		attempts []attempt
	)
	calls, ctx := errgroup.WithContext(ctx)
	for due := time.Now(); due.Before(until) && sleep(ctx, time.Until(due)) == nil; {
		due = due.Add(time.Duration(random.ExpFloat64() * float64(hostHold) / hostOffered))
		place := r.attach
		if random.IntN(2) == 0 {
			place = r.callBriefly
		}
		calls.Go(func() error {
			began := time.Now()
			status, err := place(ctx, p)
			a := attempt{span{began, time.Now()}, status == http.StatusTooManyRequests}
			if err == nil && !a.refused && status > http.StatusOK {
				return fmt.Errorf("a call got status %d", status)
			}
			mu.Lock()
			defer mu.Unlock()
			attempts = append(attempts, a)
			return err
		})
	}
	err := calls.Wait()
	return attempts, err
}

// attach posts on a kept-alive connection, as an API service would.
func (r *rig) attach(ctx context.Context, p *proxy) (status int, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+p.Addr+"/attach", strings.NewReader(`{"room":"r1"}`))
	if err != nil {
		return 0, err
	}
	response, err := r.client.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return response.StatusCode, err
}

// callBriefly returns when the call is answered, and leaves it to hang up by itself.
func (r *rig) callBriefly(ctx context.Context, p *proxy) (status int, err error) {
	_, err = loadgen.Dial(ctx, loadgen.CallOptions{URL: p.callURL(), TLS: r.clientTLS, Length: hostHold})
	if refusal, ok := errors.AsType[*loadgen.RefusedError](err); ok {
		return refusal.Status, nil
	}
	return http.StatusSwitchingProtocols, err
}
