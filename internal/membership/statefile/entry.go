// Package statefile keeps what operators and hosts have changed at run time.
package statefile

import (
	"time"

	"callgate/balancer"
	"callgate/internal/fleet"
)

// Retention is how long an erased entry is remembered, so that an ingress which
// was away cannot bring back what it said.
const Retention = 7 * 24 * time.Hour

// Entries maps keys to facts. "fleet/NAME" is an added fleet; "state/ADDRESS" and
// "cap/ADDRESS" are what the operator wants of any fleet. They are apart so that a
// host renewing itself at one ingress cannot undo a drain made at another.
//
// "state/NAME" and "cap/NAME" repeat them for the first release, which knows no
// others, and for an ingress that has another address behind the name.
type Entries map[string]Entry

// Entry is one fact. With nothing but its stamp, it says that the fact was erased.
type Entry struct {
	// Stamp is when it was written, in Unix microseconds. The later one wins.
	Stamp int64 `json:"stamp"`

	Fleet fleet.Spec    `json:"fleet,omitzero"`
	Added int64         `json:"added,omitempty"` // the fleet's first stamp, which orders the list
	TTL   time.Duration `json:"ttl,omitempty"`   // within which a registered fleet must renew
	// Registered says that the fleet has had a TTL, and so may come back by itself.
	Registered bool `json:"registered,omitempty"`
	// Replaces is the stamp of the last entry under this name that was known when the
	// fleet was added, or 1. It is zero in an entry of the first release.
	Replaces int64 `json:"replaces,omitempty"`

	// For is the address that a state or a cap under a name was meant for.
	For balancer.ID `json:"for,omitempty"`
	// Local says that it was set for another ingress's address behind the same name.
	// It is not shared, as this address may be a different fleet to that ingress.
	Local bool `json:"local,omitempty"`

	State balancer.State `json:"state,omitempty"`

	Cap int `json:"cap,omitempty"`
	// Bound is the highest cap that the fleet had before, by which its reports are still judged.
	Bound int `json:"bound,omitempty"`
}

// Same reports whether two entries say the same, whenever they were written.
func (e Entry) Same(other Entry) bool {
	e.Stamp = other.Stamp
	return e == other
}

// EverRegistered reports whether the fleet has, or has had, a TTL.
func (e Entry) EverRegistered() bool { return e.Registered || e.TTL > 0 }

// Forgettable reports whether the entry was erased more than [Retention] ago.
func (e Entry) Forgettable(now time.Time) bool {
	return e.Same(Entry{For: e.For, Local: e.Local}) && now.Sub(time.UnixMicro(e.Stamp)) > Retention
}
