package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

const (
	frameSize = 560
	// warmUp passes between the last call's answer and the window.
	warmUp = time.Second
)

// startFleets runs TLS fleets in this process, where an echo costs the load core
// no switch of process, and returns them with their addresses.
func (r *rig) startFleets(n int, opts fleetsim.Options) (fleetsim.Group, []string, error) {
	opts.Certificate = &r.cert.TLS
	group, err := fleetsim.StartFleets(n, opts)
	if err != nil {
		return nil, nil, err
	}
	r.onStop(group.Close)
	addrs := make([]string, n)
	for i, fleet := range group {
		addrs[i] = fleet.Addr()
	}
	return group, addrs, nil
}

// startIngress starts fleets of so many workers, and a proxy before them.
func (r *rig) startIngress(ctx context.Context, kind string, fleets, workers int) (*proxy, error) {
	if kind == floor {
		return r.startFloor(ctx, fleets*workers)
	}
	_, addrs, err := r.startFleets(fleets, fleetsim.Options{Workers: workers})
	if err != nil {
		return nil, err
	}
	return r.startProxy(ctx, kind, addrs, workers)
}

func (r *rig) startFloor(ctx context.Context, workers int) (*proxy, error) {
	group, err := fleetsim.StartFleets(2, fleetsim.Options{Workers: workers})
	if err != nil {
		return nil, err
	}
	r.onStop(group.Close)
	return r.startProxy(ctx, floor, []string{group[0].Addr(), group[1].Addr()}, workers)
}

// startSimulator runs fleets in a process of their own, and returns it with
// their addresses.
func (r *rig) startSimulator(ctx context.Context, n int, listen string, idle bool) (*process, []string, error) {
	list := r.newPath("fleets.txt")
	p, err := r.start("fleet-sim", command{core: r.loadCore, idle: idle, args: []string{
		r.binary, "fleet-sim", "--fleets", strconv.Itoa(n), "--listen", listen, "--cert", r.certFile(), "--fleets-file", list,
	}})
	if err != nil {
		return nil, nil, err
	}
	var urls []byte
	if err := p.awaitReady(ctx, func() (err error) {
		urls, err = os.ReadFile(list)
		return err
	}); err != nil {
		return nil, nil, fmt.Errorf("the simulator did not start: %w", err)
	}
	return p, strings.Fields(strings.ReplaceAll(string(urls), "https://", "")), nil
}

// startGenerator runs callgate loadtest in a process of its own.
func (r *rig) startGenerator(url string, idle bool, flags ...string) (*process, error) {
	args := []string{r.binary, "loadtest", url, "--json", "--ca", r.caFile(), "--server-name", "localhost"}
	return r.start("loadtest", command{core: r.loadCore, idle: idle, args: append(args, flags...)})
}

func (r *rig) callOptions(p *proxy, interval time.Duration) loadgen.CallOptions {
	options := loadgen.CallOptions{URL: p.callURL(), TLS: r.clientTLS, Profile: r.profile, Interval: interval}
	if r.profile == "" {
		options.FrameSize = frameSize
	}
	return options
}

// A load is calls from this process that stay up until stopAll.
type load struct {
	proxy *proxy
	meter *loadgen.Meter
}

// startLoad returns once every call is answered, and fails if one is not.
func (r *rig) startLoad(ctx context.Context, p *proxy, calls int, rate float64, interval time.Duration) (*load, error) {
	l := &load{proxy: p, meter: loadgen.NewMeter()}
	opts := loadgen.Options{CallOptions: r.callOptions(p, interval), Calls: calls, Rate: rate, Meter: l.meter}
	loadCtx, hangUp := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		loadgen.Run(loadCtx, opts)
	}()
	r.onStop(func() {
		hangUp()
		<-done
	})

	for progress := l.meter.Progress(); progress.Answered+progress.Failed < calls; progress = l.meter.Progress() {
		if err := sleep(ctx, 10*time.Millisecond); err != nil {
			return nil, err
		}
	}
	return l, unharmed(l.meter.Report())
}

// unharmed refuses figures that come from a load that was not carried.
func unharmed(r loadgen.Report) error {
	if r.Failed+r.Cut > 0 {
		return fmt.Errorf("%d calls failed and %d were cut: statuses %v, failures %v, cuts %v",
			r.Failed, r.Cut, r.Statuses, r.Failures, r.CutReasons)
	}
	return nil
}

// A window is a stretch of a load, measured.
type window struct {
	before, after  usage
	frames         int64 // relayed, counting each direction
	roundTrip, lag *loadgen.Timing
}

func (w window) microsPerFrame() float64 {
	return float64(w.after.cpu-w.before.cpu) / float64(time.Microsecond) / float64(w.frames)
}

// observe measures the load for as long as during takes.
func (l *load) observe(during func() error) (w window, err error) {
	if w.before, err = measure(l.proxy.process); err != nil {
		return w, err
	}
	first := l.meter.Progress()
	// Measuring has held up some frames; they are not the proxy's doing.
	time.Sleep(20 * time.Millisecond)
	l.meter.ResetTimings()
	if err := during(); err != nil {
		return w, err
	}
	last := l.meter.Report()
	if w.after, err = measure(l.proxy.process); err != nil {
		return w, err
	}
	if last.RoundTrip == nil || last.Lag == nil {
		return w, fmt.Errorf("%s echoed no frame in the window", l.proxy.kind)
	}
	w.frames = last.FramesSent - first.FramesSent + last.FramesEchoed - first.FramesEchoed
	w.roundTrip, w.lag = last.RoundTrip, last.Lag
	return w, unharmed(last)
}

// steady measures an undisturbed window after the warm-up.
func (l *load) steady(ctx context.Context, length time.Duration) (window, error) {
	if err := sleep(ctx, warmUp); err != nil {
		return window{}, err
	}
	return l.observe(func() error { return sleep(ctx, length) })
}
