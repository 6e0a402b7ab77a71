package config

import (
	"fmt"

	"callgate/internal/fleet"
	"callgate/internal/textfile"
)

// ReadFleets returns the fleets of CALLGATE_FLEETS, then those now in
// CALLGATE_FLEETS_FILE, with warnings. Unnamed fleets stay unnamed.
func (s *Settings) ReadFleets() ([]fleet.Spec, []string, error) {
	specs, warnings, err := fleet.ParseList(s.Fleets, prefix+"FLEETS")
	if err != nil {
		return nil, nil, err
	}
	if s.FleetsFile != "" {
		const source = prefix + "FLEETS_FILE"
		text, err := textfile.Read(s.FleetsFile)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", source, err)
		}
		listed, more, err := fleet.ParseFile(text, source+"="+s.FleetsFile, specs...)
		if err != nil {
			return nil, nil, err
		}
		if len(listed) == 0 {
			more = append(more, fmt.Sprintf("%s=%s lists no fleets", source, s.FleetsFile))
		}
		for _, spec := range listed {
			spec.Source = source
			specs = append(specs, spec)
		}
		warnings = append(warnings, more...)
	}
	return specs, warnings, nil
}
