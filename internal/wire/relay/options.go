package relay

import (
	"context"
	"time"
)

// Options is what the owner of a call asks of the relay.
//
// Any hook may be nil. A call's hooks run one at a time, in the order of their
// events, and never on a goroutine that moves audio. Done is the last.
type Options struct {
	// FirstMessageTimeout, unless it is zero, is how long the carrier may take to
	// send a data frame. Then the call ends with close code 1008.
	FirstMessageTimeout time.Duration

	// Text gets each of the carrier's first three text messages, cut to 16 KiB.
	// A compressed one is left out.
	Text func(message []byte)
	// Judged is called exactly once for each fleet connection that the relay is given.
	Judged func(Judgement)
	// FleetGone says that a fleet has closed its connection, or has been dropped for
	// a rescue. The call may last longer. If the call ends first, it is not called.
	FleetGone func()
	// Rescue turns rescue on. It is called when a fleet has failed before its first
	// data frame, after Judged and FleetGone, and that fleet's connection is closed by
	// then. It returns another fleet's, which the relay owns from then on, or false to
	// have the first failure passed on. It is called again if that fleet fails too.
	// The context is cancelled when the call ends.
	Rescue func(ctx context.Context, failure Ending) (End, bool)
	// Done says that both connections are closed.
	Done func(Summary)
}

// Verdict is what a call showed of a fleet.
type Verdict int

// The verdicts.
const (
	Undecided Verdict = iota // the carrier or Callgate ended the call first
	Worked                   // it sent a data frame, or the call outlasted 2 s
	Failed                   // it ended the call before that
)

// Judgement is a verdict and, unless the fleet worked, how the call ended.
type Judgement struct {
	Verdict Verdict
	Ending  Ending
}
