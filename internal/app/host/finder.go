package host

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/membership/pools"
	"callgate/internal/membership/roster"
)

const (
	workersSetting = "CALLGATE_WORKERS"
	scanInterval   = time.Second
	// forgetAfter is how long a socket that has left its glob shows as unreachable.
	forgetAfter = 5 * time.Minute
	maxWorkers  = roster.MaxFleets
)

// finder keeps the list of workers in step with the sockets on disk.
type finder struct {
	listed []fleet.Spec // by path or URL: on the list whether they exist or not
	globs  []string

	mu      sync.Mutex
	known   map[string]*worker // by address
	present int                // of those known, the ones found by the last scan
}

type worker struct {
	spec   fleet.Spec
	seen   time.Time
	socket fs.FileInfo // nil for a TCP worker, and while the socket is missing
	moved  bool        // its socket was removed or replaced, and its probes have yet to hear
}

func newFinder(entries []string) (*finder, error) {
	f := &finder{known: map[string]*worker{}}
	for _, entry := range entries {
		switch {
		case strings.Contains(entry, "://"):
			spec, err := fleet.ParseURL(entry)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", workersSetting, err)
			}
			f.listed = append(f.listed, spec)
		case strings.ContainsAny(entry, "*?["):
			f.globs = append(f.globs, entry)
		default:
			f.listed = append(f.listed, socketSpec(entry))
		}
	}
	return f, nil
}

func socketSpec(path string) fleet.Spec {
	return fleet.Spec{Network: "unix", Address: filepath.Clean(path)}
}

// members implements [daemon.Role.Members].
func (f *finder) members(settings *config.Settings) (pools.List, error) {
	specs := f.scan(time.Now())
	var warnings []string
	for _, glob := range f.globs {
		if len(sockets(glob)) == 0 {
			warnings = append(warnings, fmt.Sprintf(
				"%s: no socket matches %s yet: start the workers, or let this user read their directory", workersSetting, glob))
		}
	}
	if len(specs) == maxWorkers {
		warnings = append(warnings, fmt.Sprintf("%s: workers beyond the limit of %d are ignored", workersSetting, maxWorkers))
	}
	return pools.List{Fleets: specs, Pools: pools.OnlyDefault(settings), Warnings: warnings}, nil
}

// count returns the number of workers, without those whose socket has left its glob.
func (f *finder) count() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.present
}

// follow tells the roster of each change, until ctx is done.
func (f *finder) follow(ctx context.Context, workers *roster.Roster, log *slog.Logger) {
	tick := time.NewTicker(scanInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		specs := f.scan(time.Now())
		// A kept-alive connection outlives its socket's file, and would hide the change.
		for _, id := range f.takeMoved() {
			workers.Redial(id)
		}
		if slices.EqualFunc(specs, workers.Fleets(), sameWorker) {
			continue
		}
		if err := workers.Reload(specs); err != nil {
			log.Error("the list of workers stays as it was", "error", err)
		} else {
			log.Info("the list of workers changed", "workers", len(specs))
		}
	}
}

func sameWorker(spec fleet.Spec, member roster.Fleet) bool {
	return spec.Name == member.Spec.Name && spec.Address == member.Spec.Address
}

// scan looks for workers, and returns all that are known in the order of their ids.
func (f *finder) scan(now time.Time) []fleet.Spec {
	f.mu.Lock()
	defer f.mu.Unlock()
	found := slices.Clone(f.listed)
	for _, glob := range f.globs {
		found = append(found, sockets(glob)...)
	}
	for _, spec := range found {
		if w := f.known[spec.Address]; w != nil {
			w.seen = now
		} else if len(f.known) < maxWorkers {
			f.add(spec, now)
		}
	}
	maps.DeleteFunc(f.known, func(_ string, w *worker) bool { return now.Sub(w.seen) > forgetAfter })

	specs := make([]fleet.Spec, 0, len(f.known))
	f.present = 0
	for _, w := range f.known {
		if w.seen.Equal(now) {
			f.present++
		}
		w.inspect()
		specs = append(specs, w.spec)
	}
	slices.SortFunc(specs, func(a, b fleet.Spec) int { return compareIDs(a.Name, b.Name) })
	return specs
}

// add gives a worker its id for good. Of two with one number, the first keeps it bare.
func (f *finder) add(spec fleet.Spec, now time.Time) {
	spec.Name, spec.Source = workerID(spec), workersSetting
	for _, other := range f.known {
		if other.spec.Name == spec.Name {
			spec.Name = fleet.Distinguish(spec.Name, spec.Address)
		}
	}
	f.known[spec.Address] = &worker{spec: spec, seen: now}
}

func (w *worker) inspect() {
	if w.spec.Network != "unix" {
		return
	}
	before := w.socket
	w.socket, _ = os.Stat(w.spec.Address) // if it is missing, a probe will say why
	if before != nil && !os.SameFile(before, w.socket) {
		w.moved = true
	}
}

// takeMoved returns the ids of the workers whose sockets have changed since it was last called.
func (f *finder) takeMoved() (ids []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, w := range f.known {
		if w.moved {
			w.moved, ids = false, append(ids, w.spec.Name)
		}
	}
	return ids
}

// sockets leaves out the other files that match, such as a worker's lock or log.
func sockets(glob string) (specs []fleet.Spec) {
	paths, _ := filepath.Glob(glob) // the settings have checked the pattern
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
			specs = append(specs, socketSpec(path))
		}
	}
	return specs
}
