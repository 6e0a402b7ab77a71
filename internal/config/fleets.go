package config

import (
	"fmt"

	"callgate/internal/fleet"
	"callgate/internal/textfile"
)

// ReadFleets returns the fleets of CALLGATE_FLEETS, then what is now in
// CALLGATE_FLEETS_FILE. Unnamed fleets stay unnamed.
func (s *Settings) ReadFleets() (fleet.File, error) {
	specs, warnings, err := fleet.ParseList(s.Fleets, prefix+"FLEETS")
	if err != nil || s.FleetsFile == "" {
		return fleet.File{Fleets: specs, Warnings: warnings}, err
	}
	const source = prefix + "FLEETS_FILE"
	text, err := textfile.Read(s.FleetsFile)
	if err != nil {
		return fleet.File{}, fmt.Errorf("%s: %w", source, err)
	}
	file, err := fleet.ParseFile(text, source+"="+s.FleetsFile, specs...)
	if err != nil {
		return fleet.File{}, err
	}
	if len(file.Fleets)+len(file.Pools) == 0 {
		file.Warnings = append(file.Warnings, fmt.Sprintf("%s=%s lists no fleets", source, s.FleetsFile))
	}
	for i := range file.Fleets {
		file.Fleets[i].Source = source
	}
	file.Fleets, file.Warnings = append(specs, file.Fleets...), append(warnings, file.Warnings...)
	return file, nil
}
