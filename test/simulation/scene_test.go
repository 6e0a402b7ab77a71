package simulation

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"callgate/balancer"
)

const (
	second = time.Second
	moment = 20 * time.Millisecond // what a healthy fleet takes to answer, and its bot to speak
)

// scene is some fleets and the calls that come to them.
type scene struct {
	fleets []fleetPlan
	calls  []*call // in order of arrival
	// audible says that the carrier is a known one, whose sound is told from other messages.
	audible bool
}

type fleetPlan struct {
	workers int
	pool    string
	meet    func(*call) reception
	broken  bool // at some time
}

type call struct {
	at, length time.Duration
	patience   time.Duration // the carrier's, for a 101
	tolerance  time.Duration // the caller's, for a silent bot
	bot        string
	way        *balancer.Way

	junk    bool // every fleet rightly refuses it
	quiet   bool // its caller says nothing to a bot that waits for that
	unlucky bool // it meets the broken half of a fleet
}

// reception is what a fleet does with one call.
type reception struct {
	after  time.Duration
	status int

	// After a 101.
	serves     bool // the caller gets what they called for
	voice      balancer.Voice
	closeCode  int // zero if the carrier ends the call
	closeAfter time.Duration
}

var (
	greets  = reception{after: moment, status: 101, serves: true, voice: balancer.MadeSound}
	listens = reception{after: moment, status: 101, serves: true}
	mute    = reception{after: moment, status: 101}
	drops   = closes(1011, 2*moment, balancer.SaidNothing)
	hangs   = slowly(greets, 30*second)
)

func answers(status int) reception { return reception{after: moment, status: status} }

func closes(code int, after time.Duration, voice balancer.Voice) reception {
	return reception{after: moment, status: 101, voice: voice, closeCode: code, closeAfter: after}
}

func slowly(r reception, after time.Duration) reception {
	r.after = after
	return r
}

// lasts returns the time from the 101 to the end of the call.
func (r reception) lasts(c *call) time.Duration {
	switch {
	case r.closeCode != 0:
		return r.closeAfter
	case !r.serves || c.quiet:
		return c.tolerance
	default:
		return c.length
	}
}

// ingress carries calls to the fleets of a scene.
type ingress interface {
	// carry returns when the call is over, and reports whether its caller was served.
	carry(*call) bool
}

// play returns the callers who were never served, though some bot could have.
func play[I ingress](t *testing.T, s scene, start func(scene) I) (lost int, played I) {
	synctest.Test(t, func(*testing.T) {
		played = start(s)
		var (
			mu    sync.Mutex
			calls sync.WaitGroup
		)
		began := time.Now()
		for _, c := range s.calls {
			time.Sleep(c.at - time.Since(began))
			calls.Go(func() {
				if !played.carry(c) && !c.junk && !c.quiet {
					mu.Lock()
					defer mu.Unlock()
					lost++
				}
			})
		}
		calls.Wait()
		time.Sleep(time.Minute) // for the workers of tries that were given up
	})
	return lost, played
}
