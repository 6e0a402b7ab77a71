package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"callgate/internal/printable"
)

// Role says what the settings are for, and so which of them matter.
type Role uint8

const (
	// Serve is the ingress.
	Serve Role = 1 << iota
	// Host is the router on a fleet host.
	Host
	// Client is a command that only finds a running process. It gets every
	// setting that is valid, and fails only on those that say where to find it.
	Client
)

// value is a setting as it was written.
type value struct {
	name  string
	text  string
	place string // "file, line N: ", or empty for the environment
}

// Load reads the settings from envFile, if one is named, and from environ,
// which wins. It also returns warnings. It never changes the environment of the
// process, so that a successor reads the file afresh.
func Load(role Role, envFile string, environ []string) (*Settings, []string, error) {
	values, warnings, err := readFile(envFile)
	if err != nil {
		return nil, nil, err
	}
	variables := map[string]string{}
	for _, entry := range environ {
		name, text, _ := strings.Cut(entry, "=")
		variables[name] = text
		text = strings.TrimSpace(text)
		if text != "" && strings.HasPrefix(name, prefix) && !strings.HasPrefix(name, prefix+"TEST_") {
			values[name] = value{name: name, text: text}
		}
	}

	unknown := dropUnknown(values)
	warnings = append(warnings, unknown...)
	s, err := parse(role, values)
	if err != nil {
		return nil, warnings, err
	}
	if hasCertificate := len(s.Domains) > 0 || s.TLSCert != ""; hasCertificate && !s.ServesTLS() {
		warnings = append(warnings, "CALLGATE_TLS is off, so CALLGATE_DOMAINS and CALLGATE_TLS_CERT are ignored")
	}
	if err := s.complete(variables); err != nil {
		return nil, warnings, err
	}
	if role != Client {
		if err := s.checkTogether(role); err != nil {
			// A misspelt name is the usual reason for a missing setting.
			for _, warning := range unknown {
				err = fmt.Errorf("%w\n%s", err, warning)
			}
			return nil, warnings, err
		}
	}
	if role == Serve && s.Fleets == "" && s.FleetsFile == "" {
		warnings = append(warnings, "no fleets in the settings: set CALLGATE_FLEETS or CALLGATE_FLEETS_FILE, unless they are added at run time")
	}
	if warning := s.TokenWarning(); warning != "" && role != Client {
		warnings = append(warnings, warning)
	}
	return s, warnings, nil
}

// dropUnknown removes the names that are no setting, and returns a warning for each.
func dropUnknown(values map[string]value) (warnings []string) {
	const maxWarnings = 100
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if declarations()[name] != nil {
			continue
		}
		if len(warnings) < maxWarnings {
			warning := fmt.Sprintf("%sunknown setting %s is ignored", values[name].place, printable.Excerpt(name))
			if near := nearest(strings.TrimPrefix(name, prefix)); near != "" {
				warning += "; the nearest is " + prefix + near
			}
			warnings = append(warnings, warning)
		}
		delete(values, name)
	}
	return warnings
}

// nearest returns the setting that is most like name, unless more than a third of
// name would have to change. Both are without the prefix.
func nearest(name string) string {
	name = strings.ToUpper(name[:min(len(name), 64)])
	distance := func(setting string) int { return levenshtein.ComputeDistance(prefix+name, setting) }
	near := slices.MinFunc(Names(), func(a, b string) int {
		return cmp.Compare(distance(a), distance(b))
	})
	if distance(near) > (len(name)+1)/3 {
		return ""
	}
	return strings.TrimPrefix(near, prefix)
}
