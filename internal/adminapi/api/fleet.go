package api

import (
	"slices"
	"strings"
	"time"
)

// Fleet is a fleet, or a host's worker, at one moment. The API, the page, `status`, the CSV
// and the metrics all show it, and ask its methods what its figures mean.
type Fleet struct {
	ID     string    `json:"id,omitempty"` // its address, which stays when its name changes
	Name   string    `json:"name"`
	URL    string    `json:"url"`
	Pool   string    `json:"pool"`
	Health Health    `json:"health"`
	Reason string    `json:"reason"` // why it is down, or is about to be
	Since  time.Time `json:"since,omitzero"`
	State  string    `json:"state"` // ready, drain or maint
	// Failing is nil unless the fleet fails its calls, whatever its probes say.
	Failing *Failing `json:"failing"`
	// FailingBots names the first of the bots for which it is failing, if it is not failing for all.
	FailingBots []string `json:"failing_bots"`
	Load
	Cap      int `json:"cap"`
	Free     int `json:"free"` // workers believed free
	Reserved int `json:"reserved"`

	// PoolMissing says that its pool has been removed, so it gets no calls.
	PoolMissing bool `json:"pool_missing,omitempty"`

	Source     string    `json:"source,omitempty"` // the setting that lists it, if any
	TTLSeconds float64   `json:"ttl_seconds,omitempty"`
	ProbedAt   time.Time `json:"probed_at,omitzero"`
	LastReport *Report   `json:"last_report"` // nil unless the last probe got a readable body
}

// Health is what probes have found of a fleet.
type Health string

// A fleet that is down has a reason.
const (
	Up   Health = "up"
	Down Health = "down"
)

// Failing is why a fleet is given calls only when no other has room.
type Failing struct {
	Since     time.Time `json:"since"`
	Reason    string    `json:"reason"`
	NextTrial time.Time `json:"next_trial"`
}

// FailingNote words the reason of a [Failing] wherever operators read it.
func FailingNote(reason string) string { return "failing calls: " + reason }

// Load is the calls that count against a fleet's cap.
type Load struct {
	Calls             int `json:"calls"` // the two below included
	InOldProcesses    int `json:"calls_in_old_processes"`
	ViaOtherIngresses int `json:"calls_via_other_ingresses"`
}

// Report is what a fleet said of itself.
type Report struct {
	Calls     int `json:"fleet_calls"`
	Max       int `json:"fleet_max"`
	Available int `json:"fleet_available"`
}

// Condition is the one word that a fleet is filed under.
type Condition string

// The first that fits counts.
const (
	IsRemoved Condition = "removed"
	InMaint   Condition = "maint"
	IsDrained Condition = "drain"
	IsDown    Condition = "down"
	IsFailing Condition = "failing"
	IsFull    Condition = "full"
	IsUp      Condition = "up"
)

// Condition folds the fleet's state, health and load into one word.
func (f Fleet) Condition() Condition {
	switch {
	case f.State != "ready":
		return Condition(f.State)
	case f.Broken(), f.PoolMissing:
		return IsDown
	case f.Failing != nil:
		return IsFailing
	case f.FreeSlots() == 0:
		return IsFull
	default:
		return IsUp
	}
}

// EjectedAsFull reports whether the fleet is down only because no worker is free.
func (f Fleet) EjectedAsFull() bool { return f.Health == Down && f.Reason == string(IsFull) }

// Broken reports whether the fleet is down for any other reason.
func (f Fleet) Broken() bool { return f.Health == Down && !f.EjectedAsFull() }

// Alive reports whether the fleet takes calls, or would if it were not full.
func (f Fleet) Alive() bool { return !f.Broken() && f.State == "ready" && !f.PoolMissing }

// TakesCalls reports whether the fleet may be given a call when it has room.
func (f Fleet) TakesCalls() bool { return f.Health == Up && f.State == "ready" && !f.PoolMissing }

// FreeSlots returns the number of calls that the fleet could take now.
func (f Fleet) FreeSlots() int {
	if !f.TakesCalls() {
		return 0
	}
	return max(min(f.Free, f.Cap-f.Calls), 0)
}

// Notes says what an operator should know of the fleet that its probes do not show. The
// page, `status` and the CSV all print them. The note on failing calls comes last.
func (f Fleet) Notes() (notes []string) {
	if f.PoolMissing {
		notes = append(notes, "gets no calls, as the fleets file no longer has its pool "+f.Pool)
	}
	if len(f.FailingBots) > 0 {
		notes = append(notes, "failing calls for "+strings.Join(f.FailingBots, ", "))
	}
	if f.Failing != nil {
		notes = append(notes, FailingNote(f.Failing.Reason))
	}
	return notes
}

// Removed is a fleet that has been removed and is finishing its calls.
type Removed struct {
	ID   string `json:"id,omitempty"` // its address, which stays when its name changes
	Name string `json:"name"`
	URL  string `json:"url"`
	Pool string `json:"pool"`
	Load
}

// AsRemoved returns what is left to show of the fleet once it is removed.
func (f Fleet) AsRemoved() Removed {
	return Removed{ID: f.ID, Name: f.Name, URL: f.URL, Pool: f.Pool, Load: f.Load}
}

// All returns the fleets, and then the removed ones, whose state is [IsRemoved].
func (s Status) All() []Fleet {
	all := slices.Clone(s.Fleets)
	for _, r := range s.Removed {
		all = append(all, Fleet{ID: r.ID, Name: r.Name, URL: r.URL, Pool: r.Pool, State: string(IsRemoved), Load: r.Load})
	}
	return all
}
