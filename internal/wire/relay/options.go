package relay

import (
	"context"
	"time"

	"callgate/internal/carrier"
)

// Options is what the owner of a call asks of the relay. A time of zero sets no limit.
//
// Any hook may be nil. A call's hooks run one at a time, in the order of their events,
// and never on a goroutine that moves audio. None runs before [Tunnel.Start], and Done
// is the last. Only Text and Recognised can run while Hold or Rescue is searching.
type Options struct {
	// FirstMessageTimeout is how long the carrier may take to send a data frame. Then
	// the call ends with close code 1008.
	FirstMessageTimeout time.Duration
	// FirstSoundTimeout is how long each fleet may take to make a sound, or to send a
	// message where sound cannot be told. Then the call is rescued, or ends with 1011.
	FirstSoundTimeout time.Duration
	// MaxLength is how long the call may last. Then it ends with 1001.
	MaxLength time.Duration
	// MeasureAudio asks for [Summary.Conversation].
	MeasureAudio bool

	// Text gets each of the carrier's first three text messages, cut to 16 KiB.
	Text func(message []byte)
	// Recognised is called if one of those is the start of a known carrier.
	Recognised func(carrier.Stream)
	// Heard is called at a fleet's first message and at its first sound, unless its
	// Report has come first.
	Heard func(FleetReport)
	// Report is called exactly once for each fleet connection that the relay is given: at
	// its ending, at the carrier's stop, or within a second after it has lasted ReportAfter.
	Report      func(FleetReport)
	ReportAfter time.Duration
	// FleetGone says that a fleet has closed its connection, or has been dropped for
	// a rescue. The call may last longer. If the call ends first, it is not called.
	FleetGone func()
	// Hold is for a call that begins with no fleet, and finds it one. See [Tunnel.Play].
	Hold Search
	// Rescue turns rescue on. It is called when a fleet has failed before it was heard,
	// after Report and FleetGone, and that fleet's connection is closed by then. If it
	// finds none, the first failure is passed on. It is called again if the next fails too.
	Rescue Search
	// Done says that both connections are closed.
	Done func(Summary)
}

// A Search returns a fleet's connection, which the relay owns from then on, or false.
// The context is cancelled when the call ends.
type Search func(context.Context) (End, bool)
