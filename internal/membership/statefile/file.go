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

var errTooLarge = errors.New("it is larger than the limit of 64 MiB")

// State is what the file holds.
type State struct {
	Entries Entries `json:"entries"`
	// Listed is the fleets of the settings when the file was saved, each with its
	// written name or "". It tells the next start which addresses are new.
	Listed map[balancer.ID]string `json:"listed,omitempty"`
}

type document struct {
	Version int `json:"version"`
	State
}

// Load reads the state in dir. There being none is no error.
func Load(dir string) (State, error) {
	path := filepath.Join(dir, fileName)
	state, err := read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return State{Entries: Entries{}}, nil
	}
	if err != nil {
		return State{}, fmt.Errorf("the state file %s cannot be read: %w; it was left as it is: "+
			"repair it, or move it away to start without its added fleets, caps and drains", path, err)
	}
	return state, nil
}

func read(path string) (State, error) {
	file, err := os.Open(path)
	if err != nil {
		return State{}, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return State{}, err
	}
	if len(data) > maxFileSize {
		return State{}, errTooLarge
	}

	var doc document
	err = json.Unmarshal(data, &doc)
	switch {
	case doc.Version > version:
		return State{}, fmt.Errorf("its format is version %d, and this release knows only %d", doc.Version, version)
	case err != nil:
		return State{}, err
	case doc.Version != version || doc.Entries == nil:
		return State{}, errors.New("it lacks a version or entries")
	}
	for key, entry := range doc.Entries {
		if err := Check(key, entry); err != nil {
			return State{}, fmt.Errorf("entry %q: %w", key, err)
		}
	}
	return doc.State, nil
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
// It refuses a state that [Load] would.
func Save(dir string, state State) error {
	doc := document{Version: version, State: state}
	data, err := json.MarshalIndent(doc, "", "\t")
	if len(data) >= maxFileSize {
		data, err = json.Marshal(doc)
	}
	if err != nil {
		return err
	}
	if len(data) >= maxFileSize {
		return fmt.Errorf("%s: %w: remove some added fleets", fileName, errTooLarge)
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
