// Package api holds the JSON of the admin listener, and a client for it.
package api

import (
	"time"

	"callgate/internal/wire/httpwire"
)

// MaxBody is the limit on a request's body.
const MaxBody = 64 << 10

// Health is what probes have found of a fleet.
type Health string

// A fleet that is down has a reason.
const (
	Up   Health = "up"
	Down Health = "down"
)

// Fleet is a fleet, or a host's worker, at one moment.
type Fleet struct {
	ID     string    `json:"id,omitempty"` // its address, which stays when its name changes
	Name   string    `json:"name"`
	URL    string    `json:"url"`
	Health Health    `json:"health"`
	Reason string    `json:"reason"` // why it is down, or is about to be
	Since  time.Time `json:"since,omitzero"`
	State  string    `json:"state"` // ready, drain or maint
	// Failing is nil unless the fleet fails its calls, whatever its probes say.
	Failing *Failing `json:"failing"`
	Load
	Cap      int `json:"cap"`
	Free     int `json:"free"` // workers believed free
	Reserved int `json:"reserved"`

	Source     string    `json:"source,omitempty"` // the setting that lists it, if any
	TTLSeconds float64   `json:"ttl_seconds,omitempty"`
	ProbedAt   time.Time `json:"probed_at,omitzero"`
	LastReport *Report   `json:"last_report"` // nil unless the last probe got a readable body
}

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

// Status is the whole process at one moment.
type Status struct {
	Role     string    `json:"role"` // Ingress or Host
	Version  string    `json:"version"`
	PID      int       `json:"pid"`
	Started  time.Time `json:"started"`
	Stopping bool      `json:"stopping"`
	// Settled is false for a moment after an upgrade, while old processes' calls
	// may be missing from the counts.
	Settled bool `json:"settled"`

	Queue        int                  `json:"queue"`
	Fleets       []Fleet              `json:"fleets"`
	Removed      []Removed            `json:"removed"`
	OldProcesses []int                `json:"old_processes"`
	Certificates map[string]time.Time `json:"certificates"` // when each expires
	Redis        *Redis               `json:"redis"`        // nil without Redis
	// CertificateProblems says, by name, why there is no certificate or what is wrong with it.
	CertificateProblems map[string]string `json:"certificate_problems,omitempty"`
}

// The roles of a process. A host's Fleets are its workers.
const (
	Ingress = "ingress"
	Host    = "host"
)

// Removed is a fleet that has been removed and is finishing its calls.
type Removed struct {
	ID   string `json:"id,omitempty"` // its address, which stays when its name changes
	Name string `json:"name"`
	URL  string `json:"url"`
	Load
}

// Redis is the state of the store that several ingresses share.
type Redis struct {
	Up     bool   `json:"up"`
	Reason string `json:"reason,omitempty"`
}

// Registration adds or updates a fleet under a name, without probing it first.
type Registration struct {
	URL        string  `json:"url"`
	MaxConn    int     `json:"maxconn,omitempty"`
	TTLSeconds float64 `json:"ttl_seconds,omitempty"`
}

// Addition asks for a fleet to be probed, and added if it passes.
type Addition struct {
	URL    string `json:"url"`
	Name   string `json:"name,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
}

// Added is a fleet that passed its probe, with what it took from the last fleet.
type Added struct {
	Name   string `json:"name"`
	URL    string `json:"url"`
	DryRun bool   `json:"dry_run"`
	Cap    int    `json:"cap"`
	// Verify is "required" or "none", or empty for a fleet without TLS.
	Verify string  `json:"verify,omitempty"`
	Report *Report `json:"report"`
}

// Error is a refusal by the admin listener. For an [Addition], its Step is DNS,
// connect, TLS or health.
type Error = httpwire.Error
