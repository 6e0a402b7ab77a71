package main

import (
	"context"
	"errors"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/gorilla/websocket"
	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
	"callgate/test/testenv"
	"callgate/test/testenv/nameserver"
)

const (
	// carrierWait is how long Exotel waits for its 101.
	carrierWait = 10 * time.Second
	shortCall   = 2 * time.Second
	arrivalGap  = 100 * time.Millisecond
	streamCalls = 60
	atOnce      = 8

	// A bot that fails late shows only beside calls of some length.
	longCall     = 15 * time.Second
	longCallsGap = 700 * time.Millisecond
	longCalls    = 40
	// silenceBorne is how long a caller stays on a silent line.
	silenceBorne = 4 * time.Second

	// casesAtOnce leaves room for two beside the four with long calls. More would lose callers to a busy machine.
	casesAtOnce = 6

	// fleetHost is the name of a fleet that has one. It is in the rig's certificate.
	fleetHost = "fleet.test"

	withRescue = callgate + " rescue"
	withAll    = callgate + " tuned"
)

// A faultCase is one fault, with fleets and a proxy of its own.
type faultCase struct {
	name            string
	fleets, workers int
	spoiled         int // the first so many have the fault
	fault           fleetsim.Fault
	othersFault     fleetsim.Fault
	// addresses, if any, are what the one fleet's name resolves to. All but the last drop packets.
	addresses []string
	play      func(*faultRun, context.Context) ([]figure, error)
}

func faultCases() []faultCase {
	oneOfThree := func(name string, fault fleetsim.Fault) faultCase {
		return faultCase{name: "One of three " + name, fleets: 3, spoiled: 1, fault: fault, play: (*faultRun).stream}
	}
	withLongCalls := func(c faultCase) faultCase {
		c.play = (*faultRun).longStream
		return c
	}
	closes := fleetsim.Fault{CloseCode: websocket.CloseInternalServerErr}
	badGateway, hang := fleetsim.Fault{Status: http.StatusBadGateway}, fleetsim.Fault{Hang: true}
	return []faultCase{
		withLongCalls(oneOfThree("accepts, and stays silent", fleetsim.Fault{Mute: true})),
		withLongCalls(oneOfThree("closes with 1011 after 2.5 s", fleetsim.Fault{CloseCode: closes.CloseCode, After: 2500 * time.Millisecond})),
		withLongCalls(oneOfThree("sends an error, then closes with 1011", fleetsim.Fault{CloseCode: closes.CloseCode, ErrorMessage: true})),
		withLongCalls(faultCase{
			name: "One closes with 1011, the other accepts after 2.3 s", fleets: 2, workers: longCalls, spoiled: 1,
			fault: closes, othersFault: fleetsim.Fault{Delay: 2300 * time.Millisecond},
		}),
		oneOfThree("answers 502", badGateway),
		oneOfThree("answers 500", fleetsim.Fault{Status: http.StatusInternalServerError}),
		oneOfThree("answers 429", fleetsim.Fault{Status: http.StatusTooManyRequests}),
		oneOfThree("accepts, then drops the connection", fleetsim.Fault{Drop: true}),
		oneOfThree("accepts, then closes with 1011", closes),
		{name: "The 502 is mended", fleets: 3, spoiled: 1, fault: badGateway, play: (*faultRun).mend},
		{name: "One of two answers 503", fleets: 2, spoiled: 1, fault: fleetsim.Fault{Status: http.StatusServiceUnavailable}, play: (*faultRun).burst},
		{name: "One of two never answers", fleets: 2, spoiled: 1, fault: hang, play: (*faultRun).timedBurst},
		{name: "All three never answer", fleets: 3, spoiled: 3, fault: hang, play: (*faultRun).refusal},
		{name: "The name server answers SERVFAIL", fleets: 1, addresses: []string{"127.0.0.1"}, play: (*faultRun).servfail},
		{name: "The first of two addresses drops packets", fleets: 1, addresses: []string{"127.0.0.2", "127.0.0.1"}, play: (*faultRun).timedBurst},
		{
			name: "The bot has closed, the carrier has not", fleets: 1, workers: 1, spoiled: 1,
			fault: fleetsim.Fault{CloseCode: websocket.CloseNormalClosure, Path: "/ws/first"}, play: (*faultRun).secondCall,
		},
	}
}

// failing counts the callers that each proxy loses to fleets that pass their probes.
//
// A caller is lost who has no 101 within 10 s, hears nothing for 4 s, is cut, or misses
// a frame. Calls last 2 s. A case has 60 of them, ten a second, or 8 at once. Bots
// that fail late get 40 calls of 15 s. The cases mostly wait, so several run together, each
// with its own process and fleets.
//
// HAProxy and nginx are tuned for these faults: see .Tuned in their templates.
// Callgate runs with its defaults, with RESCUE and FIRST_SOUND_TIMEOUT, and with
// retries after a 429 and a 500 too. nginx must be 1.27.3 or later, to resolve names as it runs.
func (r *rig) failing(ctx context.Context) (*table, error) {
	columns := r.without(caddy, floor)
	if i := slices.Index(columns, callgate); i >= 0 {
		columns = slices.Insert(columns, i+1, withRescue, withAll)
	}
	t, err := r.compare(ctx, "Fleets that pass their probes and fail their calls.", columns, func(column string) ([]figure, error) {
		var runs []*faultRun
		for _, c := range faultCases() {
			run, err := r.startFaultCase(ctx, c, column)
			if err != nil {
				return nil, err
			}
			runs = append(runs, run)
		}
		if err := sleep(ctx, 2*firstProbes); err != nil { // also for two probes of an address that drops packets
			return nil, err
		}
		figures := make([][]figure, len(runs))
		var playing errgroup.Group
		playing.SetLimit(casesAtOnce)
		for i, run := range runs {
			playing.Go(func() (err error) {
				figures[i], err = run.play(run, ctx)
				return err
			})
		}
		err := playing.Wait()
		return slices.Concat(figures...), err
	})
	if err == nil {
		t.noRatios = true
	}
	return t, err
}

// A faultRun is a case that is ready for its calls.
type faultRun struct {
	faultCase
	group   fleetsim.Group
	names   *nameserver.Server
	options loadgen.CallOptions
	proxy   *proxy
}

func (r *rig) startFaultCase(ctx context.Context, c faultCase, column string) (*faultRun, error) {
	p := &proxy{kind: callgate, Tuned: true, Cap: fleetSize}
	if c.workers > 0 {
		p.Cap = c.workers
	}
	run := &faultRun{faultCase: c, proxy: p}
	var err error
	if run.group, p.Fleets, err = r.startFleets(c.fleets, fleetsim.Options{Workers: p.Cap}); err != nil {
		return nil, err
	}
	for _, fleet := range run.group[:c.spoiled] {
		fleet.SetFault(c.fault)
	}
	for _, fleet := range run.group[c.spoiled:] {
		fleet.SetFault(c.othersFault)
	}
	var env []string
	if c.addresses != nil {
		if err := r.nameFleet(run); err != nil {
			return nil, err
		}
		env = append(env, "CALLGATE_DNS_SERVER="+p.NameServer)
	}
	switch column {
	case withAll:
		env = append(env, "CALLGATE_RETRY_429=true", "CALLGATE_RETRY_STATUSES=500,502,503,504")
		fallthrough
	case withRescue:
		env = append(env, "CALLGATE_RESCUE=true", "CALLGATE_FIRST_SOUND_TIMEOUT=2s")
	default:
		p.kind = column
	}
	if err := r.launch(ctx, p, env); err != nil {
		return nil, err
	}
	run.options = r.callOptions(p, 100*time.Millisecond)
	run.options.Length, run.options.SetupTimeout = shortCall, carrierWait
	return run, nil
}

// nameFleet gives the run's one fleet a name, on a name server of its own.
func (r *rig) nameFleet(run *faultRun) error {
	free, err := r.freeAddrs(1)
	if err != nil {
		return err
	}
	if run.names, err = nameserver.Listen(free[0]); err != nil {
		return err
	}
	r.onStop(run.names.Close)
	run.names.Set(fleetHost, run.addresses...)
	_, port, _ := net.SplitHostPort(run.group[0].Addr())
	for _, host := range run.addresses[:len(run.addresses)-1] {
		stop, err := testenv.Blackhole(net.JoinHostPort(host, port))
		if err != nil {
			return err
		}
		r.onStop(stop)
	}
	run.proxy.NameServer, run.proxy.Fleets = run.names.Addr, []string{net.JoinHostPort(fleetHost, port)}
	return nil
}

// callers is what became of some calls.
type callers struct {
	lost    int
	slowest time.Duration // to a 101, a refusal or giving up
}

// place places up to n calls, a gap apart, until arrivals ends, and waits for them all.
func (run *faultRun) place(arrivals context.Context, n int, gap time.Duration) (c callers) {
	var (
		mu    sync.Mutex
		calls sync.WaitGroup
	)
	start := time.Now()
	for i := 0; i < n && sleep(arrivals, time.Until(start.Add(time.Duration(i)*gap))) == nil; i++ {
		calls.Go(func() {
			began := time.Now()
			call, err := loadgen.Dial(context.WithoutCancel(arrivals), run.options)
			took := time.Since(began)
			if err == nil {
				defer time.AfterFunc(silenceBorne, func() {
					if call.Echoed() == 0 {
						call.Hangup()
					}
				}).Stop()
				err = call.Wait().Err()
			}
			mu.Lock()
			defer mu.Unlock()
			c.slowest = max(c.slowest, took)
			if err != nil {
				c.lost++
			}
		})
	}
	calls.Wait()
	return c
}

func (run *faultRun) figure(what string, value float64) figure {
	return figure{run.name + ": " + what, value}
}

func (run *faultRun) stream(ctx context.Context) ([]figure, error) {
	return []figure{run.figure("lost of 60", float64(run.place(ctx, streamCalls, arrivalGap).lost))}, nil
}

func (run *faultRun) longStream(ctx context.Context) ([]figure, error) {
	run.options.Length, run.options.Grace = longCall, silenceBorne
	run.options.Profile, run.options.FrameSize = loadgen.Twilio, 800 // the 100 ms between frames
	return []figure{run.figure("lost of 40", float64(run.place(ctx, longCalls, longCallsGap).lost))}, nil
}

func (run *faultRun) burst(ctx context.Context) ([]figure, error) {
	figures, err := run.timedBurst(ctx)
	return figures[:1], err
}

func (run *faultRun) timedBurst(ctx context.Context) ([]figure, error) {
	c := run.place(ctx, atOnce, 0)
	return []figure{run.figure("lost of 8", float64(c.lost)), run.figure("slowest answer, s", c.slowest.Seconds())}, nil
}

func (run *faultRun) refusal(ctx context.Context) ([]figure, error) {
	return []figure{run.figure("time to the refusal, s", run.place(ctx, 1, 0).slowest.Seconds())}, nil
}

// servfail waits until any answer that the proxy has cached is out of date.
func (run *faultRun) servfail(ctx context.Context) ([]figure, error) {
	run.names.Fail(dns.RcodeServerFailure)
	if err := sleep(ctx, 5*time.Second); err != nil {
		return nil, err
	}
	return run.burst(ctx)
}

// mend repairs the fleet after 60 calls, while more keep coming.
func (run *faultRun) mend(ctx context.Context) ([]figure, error) {
	arrivals, stop := context.WithCancel(ctx)
	var placing sync.WaitGroup
	defer placing.Wait()
	defer stop()
	placing.Go(func() { run.place(arrivals, 10*streamCalls, arrivalGap) })

	if err := sleep(ctx, streamCalls*arrivalGap); err != nil {
		return nil, err
	}
	fleet, mended := run.group[0], time.Now()
	fleet.Mend()
	err := await(ctx, func() error {
		if share := int(shortCall/arrivalGap) / run.fleets; fleet.Counters().Calls < share {
			return errors.New("the mended fleet did not get its share of the calls")
		}
		return nil
	})
	return []figure{run.figure("time until it has its share, s", time.Since(mended).Seconds())}, err
}

// secondCall asks for the only slot after its bot has closed, while the first
// carrier neither reads nor closes.
func (run *faultRun) secondCall(ctx context.Context) ([]figure, error) {
	dialer := websocket.Dialer{TLSClientConfig: run.options.TLS}
	first, _, err := dialer.DialContext(ctx, "wss://"+run.proxy.Addr+run.fault.Path, nil)
	if err != nil {
		return nil, err
	}
	defer first.Close()
	// The bot gives up waiting for the carrier's close frame after a second.
	if err := sleep(ctx, 1500*time.Millisecond); err != nil {
		return nil, err
	}
	return []figure{run.figure("the next caller lost", float64(run.place(ctx, 1, 0).lost))}, nil
}
