package balancer

import "context"

// Ledger is where processes that share fleets account for their slots: Redis for
// several ingresses, the newest process for those that an upgrade has replaced.
type Ledger interface {
	// Exchange records the statement and decides its requests, in order and in
	// one atomic step. A pool never has two exchanges in flight. Each statement
	// carries the full state, so one of them restores an empty ledger.
	Exchange(ctx context.Context, statement Statement) (Reply, error)
}

// Statement is all that a pool holds, and what more it asks for. A name in it, or
// in its [Reply], means the fleet that has that name in Holdings: the next statement
// may name the fleets differently.
type Statement struct {
	Holdings []Holding   `json:"Holdings"` // one for each fleet
	Bookings []Booking   `json:"Bookings"` // by any process; once ended, a booking stays ended
	Requests []Request   `json:"Requests"`
	Held     []HeldCalls `json:"Held,omitempty"`
}

// Holding is a pool's calls on one fleet, not counting its requests.
type Holding struct {
	Fleet string `json:"Fleet"`
	URL   string `json:"URL"`
	Calls int    `json:"Calls"`

	// ID and Numbered are as in [Target].
	ID       ID   `json:"ID,omitempty"`
	Numbered bool `json:"Numbered,omitempty"`
}

// Request asks for one more call on a fleet or, with a Booking, for a reservation.
// Its limits apply to all processes together, and zero is no limit.
type Request struct {
	Fleet   string   `json:"Fleet"`
	Booking *Booking `json:"Booking"`
	Cap     int      `json:"Cap"`  // refuse if the fleet has this many calls
	Room    int      `json:"Room"` // refuse if it has this many calls and unended bookings
}

// Reply is a ledger's answer. After a refusal it must be up to date, so that the
// pool sees why and chooses differently.
type Reply struct {
	Granted  []bool         `json:"Granted"`         // one for each request
	Others   map[string]int `json:"Others"`          // the other processes' calls, by fleet
	Closed   []string       `json:"Closed"`          // fleets on which this pool may take no more
	Ready    []string       `json:"Ready,omitempty"` // fleets that are no longer drained, for a pool with held calls
	Caps     map[string]int `json:"Caps,omitempty"`  // by fleet, for the same: they may have been raised
	Bookings []Booking      `json:"Bookings"`
}
