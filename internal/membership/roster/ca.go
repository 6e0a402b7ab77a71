package roster

import (
	"crypto/x509"
	"fmt"

	"callgate/internal/fleet"
	"callgate/internal/textfile"
)

// caPools holds the CA files that have been read, by path. The empty path is
// CALLGATE_FLEET_CA, and nil the system's roots.
type caPools map[string]*x509.CertPool

// loadCAPools reads every CA file that specs need. It keeps the pools of before that
// are unchanged, so that a reload disturbs no connection without cause.
func loadCAPools(fleetCA string, specs []fleet.Spec, before caPools) (caPools, error) {
	usual, err := textfile.ReadRoots(fleetCA)
	if err != nil {
		return nil, fmt.Errorf("CALLGATE_FLEET_CA: %w", err)
	}
	t := caPools{"": usual}
	for _, spec := range specs {
		if _, ok := t[spec.CAFile]; !ok && spec.TLS && !spec.SkipVerify {
			if t[spec.CAFile], err = textfile.ReadRoots(spec.CAFile); err != nil {
				return nil, fmt.Errorf("ca-file of %s: %w", spec.URL(), err)
			}
		}
	}
	for path, roots := range t {
		if roots.Equal(before[path]) {
			t[path] = before[path]
		}
	}
	return t, nil
}

// roots returns what spec is verified against. An added fleet whose CA file has
// gone trusts nothing, and so is ejected with a reason, and stops no start.
func (r *Roster) roots(spec fleet.Spec) *x509.CertPool {
	if !spec.TLS || spec.SkipVerify {
		return nil
	}
	roots, ok := r.caPools[spec.CAFile]
	if !ok {
		var err error
		if roots, err = textfile.ReadRoots(spec.CAFile); err != nil {
			r.config.Log.Error("a fleet's ca-file cannot be read", "fleet", spec.Name, "error", err)
			roots = x509.NewCertPool()
		}
		r.caPools[spec.CAFile] = roots
	}
	return roots
}
