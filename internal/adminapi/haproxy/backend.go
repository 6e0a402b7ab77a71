package haproxy

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"callgate/internal/adminapi"
	"callgate/internal/fleet"
)

// To HAProxy's tools, Callgate is one frontend, and a backend for each pool.
const (
	frontendName     = "wss"
	frontendID       = 1
	defaultBackendID = 2
)

// backend is a pool with its backup servers. A server's id is its place, from 1.
type backend struct {
	id               int
	name, group      string
	servers, removed []adminapi.Fleet
}

// isBackup reports whether f is one of b's backup servers.
func (b *backend) isBackup(f adminapi.Fleet) bool { return f.Detail.Group != b.group }

type backends []*backend

// backends returns them in the order of the pools. One that is gone lasts while it has fleets.
func (s *server) backends() (all backends) {
	table, byGroup := s.Roster.Pools(), map[string]*backend{}
	backendOf := func(group string) *backend {
		for pool := table.Named(group); pool != nil; pool = pool.BackupOf {
			group = pool.Group()
		}
		if byGroup[group] == nil {
			byGroup[group] = &backend{id: defaultBackendID + len(all), name: cmp.Or(group, s.Settings.BackendName), group: group}
			all = append(all, byGroup[group])
		}
		return byGroup[group]
	}
	for _, pool := range table.All() {
		backendOf(pool.Group())
	}
	for _, f := range s.AllFleets() {
		if b := backendOf(f.Detail.Group); f.Detail.Removed {
			b.removed = append(b.removed, f)
		} else {
			b.servers = append(b.servers, f)
		}
	}
	return all
}

// find returns the backend with a name, or with an id after a #, or else nil.
func (all backends) find(name string) *backend {
	for _, b := range all {
		// A pool's name is in lower case, whatever the script's haproxy.cfg had.
		namesItsPool := b.group != "" && strings.EqualFold(name, b.group)
		if name == b.name || name == "#"+strconv.Itoa(b.id) || namesItsPool {
			return b
		}
	}
	return nil
}

// proxyID resolves a name or a number, or returns 0.
func (all backends) proxyID(proxy string) int {
	if b := all.find(proxy); b != nil {
		return b.id
	}
	if proxy == frontendName {
		return frontendID
	}
	id, _ := strconv.Atoi(proxy)
	return id
}

// serverName resolves one of b's servers, by any of its names or by an id after a #.
func (s *server) serverName(b *backend, name string) (string, bool) {
	if id, numbered := strings.CutPrefix(name, "#"); numbered {
		if n, err := strconv.Atoi(id); err == nil && n >= 1 && n <= len(b.servers) {
			return b.servers[n-1].Name, true
		}
	}
	// HAProxy's backends may each have a server of one name. The import puts the pool's before it.
	for _, known := range []string{name, fleet.PoolName(b.group) + "-" + name} {
		f, err := s.Roster.Fleet(known)
		if err == nil && slices.ContainsFunc(b.servers, func(server adminapi.Fleet) bool { return server.Detail.ID == f.ID }) {
			return known, true
		}
	}
	return "", false
}
