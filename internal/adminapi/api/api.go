// Package api holds the JSON of the admin listener, and a client for it.
package api

import (
	"time"

	"callgate/internal/wire/httpwire"
)

// MaxBody is the limit on a request's body.
const MaxBody = 64 << 10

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
	Held         int                  `json:"held"` // calls that have been answered, and wait for a bot
	Pools        Pools                `json:"pools"`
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

// Redis is the state of the store that several ingresses share.
type Redis struct {
	Up     bool   `json:"up"`
	Reason string `json:"reason,omitempty"`
}

// Registration adds or updates a fleet under a name, without probing it first.
type Registration struct {
	URL        string  `json:"url"`
	Pool       string  `json:"pool,omitempty"`
	MaxConn    int     `json:"maxconn,omitempty"`
	TTLSeconds float64 `json:"ttl_seconds,omitempty"`
}

// Addition asks for a fleet to be probed, and added if it passes.
type Addition struct {
	URL    string `json:"url"`
	Name   string `json:"name,omitempty"`
	Pool   string `json:"pool,omitempty"`
	DryRun bool   `json:"dry_run,omitempty"`
}

// Added is a fleet that passed its probe, with what it took from the last fleet.
type Added struct {
	Name   string `json:"name"`
	URL    string `json:"url"`
	Pool   string `json:"pool"`
	DryRun bool   `json:"dry_run"`
	Cap    int    `json:"cap"`
	// Verify is "required" or "none", or empty for a fleet without TLS.
	Verify string  `json:"verify,omitempty"`
	Report *Report `json:"report"`
}

// Error is a refusal by the admin listener. For an [Addition], its Step is DNS,
// connect, TLS or health.
type Error = httpwire.Error
