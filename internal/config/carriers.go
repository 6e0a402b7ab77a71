package config

import (
	"fmt"

	"callgate/internal/access"
	"callgate/internal/textfile"
)

// HasCarriers reports whether there is a list of who may call.
func (s *Settings) HasCarriers() bool { return s.Carriers != "" || s.CarriersFile != "" }

// ReportsAccess reports whether callers that the list refuses are admitted even so.
func (s *Settings) ReportsAccess() bool { return s.Access == "report" }

// AccessWarning says why anyone can call. It is empty if only carriers can.
func (s *Settings) AccessWarning() string {
	switch {
	case !s.HasCarriers():
		return "anyone can call: list your carriers in CALLGATE_CARRIERS_FILE or CALLGATE_CARRIERS"
	case s.ReportsAccess():
		return "anyone can call, and refusals are only logged: remove CALLGATE_ACCESS=report to enforce the list of carriers"
	}
	return ""
}

// ReadCarriers returns the lines of CALLGATE_CARRIERS, then those now in
// CALLGATE_CARRIERS_FILE. It returns nil if neither is set.
func (s *Settings) ReadCarriers() (*access.Rules, error) {
	if !s.HasCarriers() {
		return nil, nil
	}
	var listings []access.Listing
	if s.Carriers != "" {
		listings = append(listings, access.Listing{Name: prefix + "CARRIERS", Text: s.Carriers, Inline: true})
	}
	if s.CarriersFile != "" {
		const name = prefix + "CARRIERS_FILE"
		text, err := textfile.Read(s.CarriersFile)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		listings = append(listings, access.Listing{Name: name + "=" + s.CarriersFile, Text: text})
	}
	return access.Parse(listings...)
}

// carriers leaves the lines to ReadCarriers, since they can name files.
func carriers(s string) (string, error) { return textfile.Decode([]byte(s)) }
