package pools

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"callgate/internal/config"
	"callgate/internal/fleet"
)

// maxMatches bounds the sum over all pools of hosts times routes.
const maxMatches = 100_000

// List is the fleets of the settings, with their pools.
type List struct {
	Fleets   []fleet.Spec
	Pools    *Table
	Warnings []string
}

// Read returns what CALLGATE_FLEETS and CALLGATE_FLEETS_FILE say now.
func Read(settings *config.Settings) (List, error) {
	file, err := settings.ReadFleets()
	if err != nil {
		return List{}, err
	}
	table, err := New(settings, file)
	return List{Fleets: file.Fleets, Pools: table, Warnings: file.Warnings}, err
}

// OnlyDefault returns the table of a process that has no pool lines.
func OnlyDefault(settings *config.Settings) *Table {
	table, _ := New(settings, fleet.File{}) // only a line can be wrong
	return table
}

// New makes the pools of a file. An error names the line.
func New(settings *config.Settings, file fleet.File) (*Table, error) {
	t := &Table{byName: map[string]*Pool{}, byMatch: map[match]*Pool{}}
	drafts := draftsOf(file)
	for _, d := range drafts {
		t.all, t.byName[d.Name] = append(t.all, d.Pool), d.Pool
	}
	// Each step needs the one before it to have been made for every pool.
	for _, step := range []func(*draft) error{
		func(d *draft) error { return d.readKeys(settings) },
		t.link, t.addMatches, t.checkWebhooks, checkWays,
	} {
		for _, d := range drafts {
			if err := step(d); err != nil {
				return nil, fmt.Errorf("%s, %s: pool %s: %w", d.line.Source, d.line.Place, d.Name, err)
			}
		}
	}
	return t, nil
}

// draft is a pool that is being made. The default pool and those of backup servers need no line.
type draft struct {
	*Pool
	line             fleet.PoolLine
	overflow, canary string
}

// draftsOf returns the pools of a file in the order of [Table.All].
func draftsOf(file fleet.File) (drafts []*draft) {
	names, lines, backups := []string{fleet.DefaultPool}, map[string]fleet.PoolLine{}, map[string]bool{}
	for _, spec := range file.Fleets {
		backups[spec.Pool] = backups[spec.Pool] || spec.Backup
	}
	for _, line := range file.Pools {
		lines[line.Name] = line
		if line.Name != fleet.DefaultPool && !backups[line.Name] {
			names = append(names, line.Name)
		}
	}
	var add func(name string, backupOf *Pool) *Pool
	add = func(name string, backupOf *Pool) *Pool {
		pool := &Pool{Name: name, Register: name == fleet.DefaultPool, BackupOf: backupOf, calls: new(atomic.Uint64)}
		drafts = append(drafts, &draft{Pool: pool, line: lines[name]})
		if backup := name + fleet.BackupSuffix; backups[backup] {
			pool.Backup = add(backup, pool)
		}
		return pool
	}
	for _, name := range names {
		add(name, nil)
	}
	return drafts
}

// link finds the pools that d names.
func (t *Table) link(d *draft) (err error) {
	if d.overflow != "" {
		if d.Overflow, err = t.Find(d.overflow); err != nil {
			return fmt.Errorf("overflow: %w", err)
		}
		d.Overflow.isUsed = true
	}
	if d.canary != "" {
		if d.Canary, err = t.Find(d.canary); err != nil {
			return fmt.Errorf("canary: %w", err)
		}
		d.Canary.isUsed = d.Canary.isUsed || d.share > 0
	}
	if d.Canary == d.Pool {
		return errors.New("it cannot be its own canary: name another pool")
	}
	return nil
}

func (t *Table) addMatches(d *draft) error {
	if !d.HasHostOrRoute() {
		return nil
	}
	for _, host := range orAny(d.Hosts) {
		for _, route := range orAny(d.Routes) {
			if other := t.byMatch[match{host, route}]; other != nil && other != d.Pool {
				return fmt.Errorf("the pool %s already takes the calls of %s: give one of them another route or host", other.Name, host+route)
			}
			if len(t.byMatch) == maxMatches {
				return fmt.Errorf("more than the limit of %d pairs of a host and a route", maxMatches)
			}
			t.byMatch[match{host, route}], t.longestRoute = d.Pool, max(t.longestRoute, len(route))
		}
	}
	return nil
}

func orAny(list []string) []string {
	if len(list) == 0 {
		return []string{""}
	}
	return list
}

func checkWays(d *draft) error {
	// A pool with no line cannot close a circle alone: the error is for one that has a line.
	if d.makeWays() || d.Overflow == nil {
		return nil
	}
	through := slices.Clone(d.overflows.Groups)
	for i, group := range through {
		through[i] = fleet.PoolName(group)
	}
	return fmt.Errorf("its overflows form a circle (%.200s, and %s again): remove one overflow key", strings.Join(through, ", "), d.Name)
}
