// Package fleet says where a fleet is, and reads lists of fleets.
package fleet

import "time"

// Spec is a fleet as the operator described it. A zero in Cap, Interval, Fall
// or Rise leaves the matter to the settings. It is stored in the state file.
type Spec struct {
	Name string `json:"name"`

	// Network is "tcp", or "unix" for a worker's socket.
	Network string `json:"network"`
	// Address is host:port in lower case, or a socket's path.
	Address    string `json:"address"`
	TLS        bool   `json:"tls,omitempty"`
	SNI        string `json:"sni,omitempty"` // empty means the host in Address
	SkipVerify bool   `json:"skip_verify,omitempty"`
	CAFile     string `json:"ca_file,omitempty"`
	CertFile   string `json:"cert_file,omitempty"` // a client certificate of its own

	// Lookup is set if this is no fleet, but an entry of a list that stands for many.
	// Name is then how their names start.
	Lookup Lookup `json:"-"`
	// Unlisted is set if a lookup once found the fleet, and now finds nothing at all.
	Unlisted bool `json:"-"`

	// Pool is empty for the default pool: see [PoolName].
	Pool string `json:"pool,omitempty"`
	// Backup says that it is a backup server, and so Pool ends in [BackupSuffix].
	Backup bool `json:"-"`

	Cap      int           `json:"cap,omitempty"`
	Interval time.Duration `json:"interval,omitempty"`
	Fall     int           `json:"fall,omitempty"`
	Rise     int           `json:"rise,omitempty"`
	Disabled bool          `json:"disabled,omitempty"`
	Drained  bool          `json:"drained,omitempty"`

	// Source names the setting that the fleet came from; it is empty for one
	// that was added at run time.
	Source string `json:"-"`
}
