package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

const (
	scaleIngresses = 3
	scaleRate      = 150 // calls a second, over all ingresses
	scaleInterval  = 30 * time.Second
	// A simulated fleet takes 20 descriptors: its calls, the probes and a listener.
	fleetsPerSimulator = 625
	// surplusCalls go to each ingress once every slot is taken.
	surplusCalls = 16
)

// A cluster is the processes of the scale run.
type cluster struct {
	redis                  *process
	ingresses              []*proxy
	simulators, generators []*process
	fleets                 []string
}

// scale holds a call on every worker of 1,250 fleets, through three ingresses
// that share their caps in one Redis. It runs once.
//
// A process may have 20,000 descriptors and a relayed call takes two, so each
// ingress has a generator process with a third of the 20,000 calls, and the
// fleets are in two simulator processes. The ingresses and Redis share the proxy
// core. Calls arrive at 150 a second and send 560 B every 30 s, which is what the
// load core can carry beside 3,750 probes a second.
//
// Calls at once is the sum of what the fleets themselves report. CPU and memory
// are then taken over twice the usual window. Last, 16 more calls go to each
// ingress, and should all get 503. A fleet has as many workers as its cap, so a
// cap that was passed at any time shows as a 429 counted by that fleet.
func (r *rig) scale(ctx context.Context) (*table, error) {
	c, err := r.startCluster(ctx)
	if err != nil {
		return nil, err
	}
	var ingresses []*process
	for _, p := range c.ingresses {
		ingresses = append(ingresses, p.process)
	}
	idle, err := measure(ingresses...)
	if err != nil {
		return nil, err
	}
	calls := r.fleets * fleetSize
	held, err := r.fill(ctx, c, calls)
	if err != nil {
		return nil, err
	}
	redisBefore, err := measure(c.redis)
	if err != nil {
		return nil, err
	}
	before, after, err := measureOver(ctx, 2*r.window, ingresses...)
	if err != nil {
		return nil, err
	}
	redisAfter, err := measure(c.redis)
	if err != nil {
		return nil, err
	}
	turnedAway := 0
	for _, p := range c.ingresses {
		opts := loadgen.Options{CallOptions: r.callOptions(p, scaleInterval), Calls: surplusCalls}
		opts.Length = time.Second
		turnedAway += loadgen.Run(ctx, opts).Statuses[http.StatusServiceUnavailable]
	}
	outcomes, err := c.finish(ctx)
	if err != nil {
		return nil, err
	}

	figures := append([]figure{{"Calls at once", float64(held)}}, outcomes...)
	figures = append(figures,
		figure{fmt.Sprintf("Surplus calls given 503, of %d", surplusCalls*scaleIngresses), float64(turnedAway)},
		figure{"Ingresses together: resident, MiB", after.resident / (1 << 20)},
		figure{"Ingresses together: memory per call, KiB", (after.resident - idle.resident) / float64(max(1, held)) / (1 << 10)},
		figure{"Ingresses together: share of a core, %", after.coreShare(before)},
		figure{"Redis: resident, MiB", redisAfter.resident / (1 << 20)},
		figure{"Redis: share of a core, %", redisAfter.coreShare(redisBefore)},
	)
	return &table{
		caption: fmt.Sprintf("%d calls on %d fleets through three ingresses and one Redis, 560 B every 30 s each way.", calls, r.fleets),
		columns: []string{callgate},
		rounds:  [][][]figure{{figures}},
	}, nil
}

func (r *rig) startCluster(ctx context.Context) (*cluster, error) {
	redis, redisAddr, err := r.startRedis(ctx)
	if err != nil {
		return nil, err
	}
	c := &cluster{redis: redis}
	for len(c.fleets) < r.fleets {
		simulator, addrs, err := r.startSimulator(ctx, min(fleetsPerSimulator, r.fleets-len(c.fleets)), "127.0.0.1:0", false)
		if err != nil {
			return nil, err
		}
		c.simulators, c.fleets = append(c.simulators, simulator), append(c.fleets, addrs...)
	}
	for range scaleIngresses {
		p, err := r.startProxy(ctx, callgate, c.fleets, fleetSize, "CALLGATE_REDIS_URL=redis://"+redisAddr)
		if err != nil {
			return nil, err
		}
		if err := r.awaitUp(ctx, p, 0, true); err != nil {
			return nil, err
		}
		c.ingresses = append(c.ingresses, p)
	}
	return c, nil
}

func (r *rig) startRedis(ctx context.Context) (p *process, addr string, err error) {
	addrs, err := r.freeAddrs(1)
	if err != nil {
		return nil, "", err
	}
	host, port, _ := net.SplitHostPort(addrs[0])
	p, err = r.start("redis-server", command{core: r.proxyCore, args: []string{
		program("redis-server"), "--bind", host, "--port", port, "--save", "", "--dir", r.dir,
	}})
	if err != nil {
		return nil, "", err
	}
	return p, addrs[0], p.awaitReady(ctx, func() error {
		conn, err := net.Dial("tcp", addrs[0])
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// fill places the calls and returns how many the fleets hold, once that is all of
// them or has stopped growing.
func (r *rig) fill(ctx context.Context, c *cluster, calls int) (held int, err error) {
	for i, p := range c.ingresses {
		generator, err := r.startGenerator(p.callURL(), false,
			"--calls", strconv.Itoa((calls+i)/scaleIngresses), "--rate", fmt.Sprint(float64(scaleRate)/scaleIngresses),
			"--duration", "0", "--size", strconv.Itoa(frameSize), "--interval", scaleInterval.String(), "--grace", "30s")
		if err != nil {
			return 0, err
		}
		c.generators = append(c.generators, generator)
	}
	for wait := time.Duration(calls) * time.Second / scaleRate; ; wait = 5 * time.Second {
		if err := sleep(ctx, wait+warmUp); err != nil {
			return 0, err
		}
		earlier := held
		if held, err = r.countCalls(ctx, c.fleets); err != nil || held == calls || held <= earlier {
			return held, err
		}
	}
}

func (r *rig) countCalls(ctx context.Context, fleets []string) (int, error) {
	calls := 0
	for _, addr := range fleets {
		body, err := r.get(ctx, "https://"+addr+"/health/fleet")
		if err != nil {
			return 0, err
		}
		var report struct {
			Calls int `json:"fleet_calls"`
		}
		if err := json.Unmarshal(body, &report); err != nil {
			return 0, err
		}
		calls += report.Calls
	}
	return calls, nil
}

// finish hangs up, and gathers what the generators and the fleets saw.
func (c *cluster) finish(ctx context.Context) ([]figure, error) {
	var failed, cut, lost, peak, refused int
	var p99 loadgen.Millis
	for _, generator := range c.generators {
		generator.interrupt()
		report, err := output[loadgen.Report](ctx, generator)
		if err != nil {
			return nil, err
		}
		if err := unharmed(report); err != nil {
			log.Print("  ", err)
		}
		failed, cut = failed+report.Failed, cut+report.Cut
		lost += int(report.FramesSent - report.FramesEchoed)
		if report.Setup != nil {
			p99 = max(p99, report.Setup.P99)
		}
	}
	for _, simulator := range c.simulators {
		simulator.interrupt()
		summary, err := output[fleetsim.Summary](ctx, simulator)
		if err != nil {
			return nil, err
		}
		peak, refused = max(peak, summary.Total.PeakCalls), refused+summary.Total.Refused
	}
	return []figure{
		{"Calls not answered", float64(failed)},
		{"Calls cut", float64(cut)},
		{"Frames lost", float64(lost)},
		{"Most calls on one fleet", float64(peak)},
		{"Calls past a cap (429 from a fleet)", float64(refused)},
		{"Set-up time p99 at the slowest ingress, ms", float64(p99)},
	}, nil
}
