package relay

import (
	"context"
	"time"
)

// Options is what the owner of a call asks of the relay.
//
// Any hook may be nil. A call's hooks run one at a time, in the order of their
// events, and never on a goroutine that moves audio. None runs before
// [Tunnel.Start], and Done is the last.
type Options struct {
	// FirstMessageTimeout, unless it is zero, is how long the carrier may take to
	// send a data frame. Then the call ends with close code 1008.
	FirstMessageTimeout time.Duration

	// Text gets each of the carrier's first three text messages, cut to 16 KiB.
	// A compressed one is left out.
	Text func(message []byte)
	// Report is called exactly once for each fleet connection that the relay is given:
	// at its first message, at its ending, or within a second after it has lasted ReportAfter.
	Report      func(FleetReport)
	ReportAfter time.Duration
	// FleetGone says that a fleet has closed its connection, or has been dropped for
	// a rescue. The call may last longer. If the call ends first, it is not called.
	FleetGone func()
	// Rescue turns rescue on. It is called when a fleet has failed before its first
	// data frame, after Report and FleetGone, and that fleet's connection is closed by
	// then. It returns another fleet's, which the relay owns from then on, or false to
	// have the first failure passed on. It is called again if that fleet fails too.
	// The context is cancelled when the call ends.
	Rescue func(ctx context.Context, failure Ending) (End, bool)
	// Done says that both connections are closed.
	Done func(Summary)
}
