package setup

import (
	"fmt"
	"slices"
	"strings"

	"callgate/internal/config"
)

// setting is a name, without CALLGATE_, and its value.
type setting struct {
	name, value string
	from        *directive // the line of HAProxy's that it was converted from, if any
}

type settings []setting

func (all *settings) set(name, value string) { all.put(setting{name: name, value: value}) }

// convert sets what a line of HAProxy's says.
func (all *settings) convert(d *directive, name, value string) {
	all.put(setting{name, value, d})
	d.carried = true
}

func (all *settings) put(s setting) {
	if i := all.index(s.name); i >= 0 {
		(*all)[i] = s
	} else {
		*all = append(*all, s)
	}
}

func (all *settings) index(name string) int {
	return slices.IndexFunc(*all, func(s setting) bool { return s.name == name })
}

func (all *settings) get(name string) string {
	if i := all.index(name); i >= 0 {
		return (*all)[i].value
	}
	return ""
}

// check puts the settings through what callgate serve will do with them.
func (all *settings) check() (*config.Settings, error) {
	environ := []string{"XDG_STATE_HOME=/var/lib"} // as under the unit
	for _, s := range *all {
		environ = append(environ, "CALLGATE_"+s.name+"="+s.value)
	}
	loaded, _, err := config.Load(config.Serve, "", environ)
	for _, s := range *all {
		if err != nil && s.from != nil && strings.Contains(err.Error(), "CALLGATE_"+s.name) {
			return nil, fmt.Errorf("line %d cannot be converted, so change it: %w", s.from.line, err)
		}
	}
	return loaded, err
}

// refusal is check for a few settings by themselves.
func (all *settings) refusal() error {
	alone := append(settings{{name: "TLS", value: "off"}}, *all...)
	_, err := alone.check()
	return err
}
