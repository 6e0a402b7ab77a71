package main

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"slices"
	"strconv"
	"time"

	"callgate/internal/sim/loadgen"
)

const overloadRate = 300 // calls a second

// overload measures what arrivals beyond Callgate's means do to the calls that it has.
//
// The measured load is that of fairness. The other core could not place more calls than
// a whole core can answer, so the ingress gets a 3,072-bit RSA key, which makes each
// handshake several times dearer. Calls that send no audio and last 100 ms then arrive
// at 300 a second for twice the window. One that gets no answer in 10 s has timed out.
func (r *rig) overload(ctx context.Context) (*table, error) {
	ours := slices.DeleteFunc(r.without(), func(kind string) bool { return !isCallgate(kind) })
	key, err := rsa.GenerateKey(rand.Reader, 3072)
	if err != nil {
		return nil, err
	}
	cert, err := r.ca.IssueFor(key, "localhost", "127.0.0.1")
	if err != nil {
		return nil, err
	}
	certFile, length := r.newPath("rsa.pem"), 2*r.window
	if err := cert.WriteCombined(certFile); err != nil {
		return nil, err
	}
	caption := fmt.Sprintf("96 calls beside %d arrivals a second, with a 3,072-bit RSA key.", overloadRate)
	return r.compare(ctx, caption, ours, func(kind string) ([]figure, error) {
		calls, err := r.startFullFleets(ctx, kind, "CALLGATE_TLS_CERT="+certFile)
		if err != nil {
			return nil, err
		}
		calm, err := calls.steady(ctx, r.window/2)
		if err != nil {
			return nil, err
		}
		before, err := r.viewOf(ctx, calls.proxy)
		if err != nil {
			return nil, err
		}
		var arrivals loadgen.Report
		busy, err := calls.observe(func() error {
			generator, err := r.startGenerator(calls.proxy.callURL(), true, "--calls", strconv.Itoa(int(overloadRate*length.Seconds())),
				"--rate", strconv.Itoa(overloadRate), "--duration", "100ms", "--interval", "1000h")
			if err == nil {
				arrivals, err = output[loadgen.Report](ctx, generator)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		after, err := r.viewOf(ctx, calls.proxy)
		if err != nil || arrivals.Setup == nil {
			return nil, fmt.Errorf("no arrival was answered, or the proxy does not say: %w", err)
		}
		return []figure{
			{"Arrivals answered", float64(arrivals.Answered)},
			{"Arrivals refused", float64(arrivals.Failed - arrivals.Failures["timed out"])},
			{"Arrivals timed out", float64(arrivals.Failures["timed out"])},
			{"Set-up time p99, ms", float64(arrivals.Setup.P99)},
			{"From the last arrival to the last answer or refusal, ms", (arrivals.Seconds - length.Seconds()) * float64(time.Second/time.Millisecond)},
			{"Live calls' round trip p99 before, ms", float64(calm.roundTrip.P99)},
			{"Live calls' round trip p99 meanwhile, ms", float64(busy.roundTrip.P99)},
			{"Generator's own lag p99 meanwhile, ms", float64(busy.lag.P99)},
			{"Ejections", after.ejections - before.ejections},
		}, nil
	})
}
