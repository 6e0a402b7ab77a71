package balancer

import "time"

// Failing says that a fleet fails its calls, whatever its probes say. Its zero
// value says that it does not.
type Failing struct {
	Since time.Time `json:"Since"`
	// Reason is how it failed last, such as "502 Bad Gateway".
	Reason string `json:"Reason"`
	// NextTrial is when it is next given a call, to see whether it works again.
	NextTrial time.Time `json:"NextTrial"`
	// Wait is the time between its last trial and the next.
	Wait time.Duration `json:"Wait"`
}

// IsZero reports whether the fleet is not failing.
func (f Failing) IsZero() bool { return f.Since.IsZero() }
