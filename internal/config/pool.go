package config

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"callgate/internal/printable"
)

// ParseRoutes reads a list of paths as CALLGATE_ROUTES has it.
func ParseRoutes(text string) ([]string, error) { return routes(text) }

// ParseBool reads true or false in any spelling that a setting may have.
func ParseBool(text string) (bool, error) { return boolean(text) }

// PoolKey spells the name of a setting, with or without its prefix, as a pool line does.
func PoolKey(name string) string {
	return strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(name, prefix), "_", "-"))
}

// ForPool returns a copy of s with a pool's own values. A key is the name of a
// setting as a pool line spells it: check-path for CALLGATE_CHECK_PATH.
func (s *Settings) ForPool(keys map[string]string) (*Settings, error) {
	own := *s
	var c conflicts
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if err := own.setForPool(key, keys[key]); err != nil {
			c = append(c, err)
		}
	}
	if len(c) == 0 {
		own.checkFleets(&c)
	}
	if len(c) > 0 {
		return nil, errors.Join(c...)
	}
	return &own, nil
}

func (s *Settings) setForPool(key, text string) error {
	name := strings.ToUpper(strings.ReplaceAll(key, "-", "_"))
	d := declarations()[prefix+name]
	switch {
	case d == nil:
		return fmt.Errorf("unknown key %s%s", printable.Excerpt(key), poolKeyHint(name))
	case !d.perPool:
		return fmt.Errorf("%s is the same for all pools: set %s%s instead", key, prefix, name)
	case text == "":
		return fmt.Errorf("%s has no value: give it one, or remove it", key)
	}
	parsed, err := d.parse(text)
	if err != nil {
		return fmt.Errorf("%s=%s: %w", key, d.show(text), err)
	}
	d.in(s).Set(reflect.ValueOf(parsed))
	return nil
}

func poolKeyHint(name string) string {
	near := nearest(name)
	if near == "" || !declarations()[prefix+near].perPool {
		return ": expected route, host, overflow, canary, register, or a setting such as check-path"
	}
	return "; the nearest is " + PoolKey(near)
}
