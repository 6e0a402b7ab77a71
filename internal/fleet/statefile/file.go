package statefile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/renameio/v2"

	"callgate/balancer"
	"callgate/internal/fleet"
)

const (
	fileName    = "state.json"
	version     = 1
	maxFileSize = 64 << 20
)

type document struct {
	Version int     `json:"version"`
	Entries Entries `json:"entries"`
}

// Load reads the state in dir. There being none is no error.
func Load(dir string) (Entries, error) {
	path := filepath.Join(dir, fileName)
	entries, err := read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Entries{}, nil
	}
	if err != nil {
		return nil, fmt.Errorf("the state file %s cannot be read: %w; it was left as it is: "+
			"repair it, or move it away to start without its added fleets, caps and drains", path, err)
	}
	return entries, nil
}

func read(path string) (Entries, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileSize {
		return nil, errors.New("it is larger than 64 MiB")
	}

	var doc document
	err = json.Unmarshal(data, &doc)
	switch {
	case doc.Version > version:
		return nil, fmt.Errorf("its format is version %d, and this release knows only %d", doc.Version, version)
	case err != nil:
		return nil, err
	case doc.Version != version || doc.Entries == nil:
		return nil, errors.New("it lacks a version or entries")
	}
	for key, entry := range doc.Entries {
		if err := Check(key, entry); err != nil {
			return nil, fmt.Errorf("entry %q: %w", key, err)
		}
	}
	return doc.Entries, nil
}

// Check fails for an entry that Callgate would not have written.
func Check(key string, e Entry) error {
	switch e.State {
	case "", balancer.Ready, balancer.Drain, balancer.Maint:
	default:
		return fmt.Errorf("%q is not a state", e.State)
	}
	if e.Cap < 0 || e.Fleet.Cap < 0 || e.TTL < 0 || e.Fleet.Interval < 0 {
		return errors.New("a number is negative")
	}
	if e.Fleet == (fleet.Spec{}) {
		return nil
	}
	if name, _ := strings.CutPrefix(key, "fleet/"); name != e.Fleet.Name || e.Fleet.Address == "" {
		return errors.New("the fleet's name or address is wrong")
	}
	return fleet.CheckName(e.Fleet.Name)
}

// Save replaces the state in dir, atomically. When it returns nil the state is on disk.
func Save(dir string, entries Entries) error {
	data, err := json.MarshalIndent(document{Version: version, Entries: entries}, "", "\t")
	if err != nil {
		return err
	}
	err = renameio.WriteFile(filepath.Join(dir, fileName), append(data, '\n'), 0o600, renameio.WithTempDir(dir))
	if err != nil {
		return err
	}
	// The rename lasts only once the directory is synced too.
	parent, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}

// Tidy removes the unfinished files of saves that a crash cut short.
func Tidy(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, "."+fileName) {
			_ = os.Remove(filepath.Join(dir, name))
		}
	}
}
