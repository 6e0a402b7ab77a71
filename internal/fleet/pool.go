package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

const (
	// DefaultPool has the fleets that were given no pool.
	DefaultPool = "default"
	// BackupSuffix turns a pool's name into that of the pool of its backup servers.
	BackupSuffix = "-backup"
	// MaxPools is the most pool lines that a file may have.
	MaxPools = 1000
)

// PoolLine is a line that starts a pool. Package pools gives its words their meaning.
type PoolLine struct {
	Name   string
	Words  []string // after the name
	Source string   // the file
	Place  string   // such as "line 3"
}

// ParsePoolName returns the one spelling of a pool's name, which is in lower case.
func ParsePoolName(s string) (string, error) {
	name := strings.ToLower(s)
	return name, CheckName(cmp.Or(strings.TrimSuffix(name, BackupSuffix), name))
}

// PoolName returns the name of the pool that a [Spec]'s Pool, or a group of the balancer, stands for.
func PoolName(group string) string { return cmp.Or(group, DefaultPool) }

// Group is the inverse of [PoolName].
func Group(pool string) string {
	if pool == DefaultPool {
		return ""
	}
	return pool
}

// startPool reads what follows "pool". The pool begins with the default-server
// lines that stand before the first pool line.
func (l *list) startPool(words []string) error {
	switch {
	case !l.isFile:
		return errors.New("a pool line belongs in CALLGATE_FLEETS_FILE")
	case len(words) == 0 || strings.Contains(words[0], "="):
		return errors.New("expected pool NAME, then keys such as route=/ws/support; a fleet whose host is called pool is written https://pool")
	case len(l.pools) == MaxPools:
		return fmt.Errorf("more than the limit of %d pools", MaxPools)
	}
	name, err := ParsePoolName(words[0])
	if err != nil {
		return err
	}
	for _, earlier := range l.pools {
		if earlier.Name == name {
			return fmt.Errorf("duplicate pool %s, already in %s: rename one, or join them", name, earlier.Place)
		}
	}
	if len(l.pools) == 0 {
		l.fileDefaults = l.defaults
	}
	l.pools = append(l.pools, PoolLine{Name: name, Words: words[1:], Source: l.source, Place: l.place})
	l.pool, l.defaults = name, l.fileDefaults
	return nil
}

// groupOf returns the Pool of a fleet that stands at this place in the list.
func (l *list) groupOf(spec Spec) string {
	if spec.Backup {
		return l.pool + BackupSuffix
	}
	return Group(l.pool)
}
