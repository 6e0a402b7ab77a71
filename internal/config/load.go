package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/caarlos0/env/v10"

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
			values[name] = value{text: text}
		}
	}

	checked, unknown, err := checkValues(role, values)
	warnings = append(warnings, unknown...)
	if err != nil {
		return nil, warnings, err
	}
	s := new(Settings)
	if err := env.ParseWithOptions(s, env.Options{Prefix: prefix, Environment: checked}); err != nil {
		return nil, warnings, err
	}
	if !s.ServesTLS() && (len(s.Domains) > 0 || s.TLSCert != "") {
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

// checkValues returns the values that role uses, each in the form that env
// parses, and a warning for each unknown name. It reports all bad values at once.
func checkValues(role Role, values map[string]value) (map[string]string, []string, error) {
	const maxUnknown = 100
	var (
		rules   = newRules()
		checked = map[string]string{}
		unknown []string
		errs    []error
	)
	for _, name := range slices.Sorted(maps.Keys(values)) {
		v := values[name]
		short, prefixed := strings.CutPrefix(name, prefix)
		rule, known := rules[short]
		if !known || !prefixed {
			if len(unknown) < maxUnknown {
				unknown = append(unknown, fmt.Sprintf("%sunknown setting %s is ignored%s",
					v.place, printable.Excerpt(name), hint(short, rules)))
			}
			continue
		}
		needed := rule.roles&role != 0
		if v.text == "" || !needed && role != Client {
			continue
		}
		switch text, err := rule.apply(v.text); {
		case err == nil:
			checked[name] = text
		case needed:
			errs = append(errs, fmt.Errorf("%s%s=%s: %w", v.place, name, rule.show(v.text), err))
		}
	}
	return checked, unknown, errors.Join(errs...)
}

// hint offers the nearest setting, unless more than a third of name would have to change.
func hint(name string, rules map[string]rule) string {
	name = strings.ToUpper(name[:min(len(name), 64)])
	nearest := slices.MinFunc(slices.Sorted(maps.Keys(rules)), func(a, b string) int {
		return cmp.Compare(levenshtein.ComputeDistance(name, a), levenshtein.ComputeDistance(name, b))
	})
	if levenshtein.ComputeDistance(name, nearest) > (len(name)+1)/3 {
		return ""
	}
	return "; the nearest is " + prefix + nearest
}
