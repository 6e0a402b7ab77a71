// Package hold has what a caller hears while no bot is free: the sounds, and their playing.
package hold

import (
	"errors"
	"fmt"
	"sync/atomic"

	"callgate/internal/audio"
	"callgate/internal/config"
	"callgate/internal/membership/pools"
)

// Sounds are the files that the pools' settings name. Its zero value has none, and so has nil.
type Sounds struct {
	byPath atomic.Pointer[map[string]*audio.Clip]
}

// Load reads the files afresh. One that cannot be played keeps the sound that it had.
func (s *Sounds) Load(table *pools.Table) error {
	var problems []error
	clips := map[string]*audio.Clip{}
	load := func(setting, path string) {
		if _, seen := clips[path]; seen || path == "" {
			return
		}
		clip, err := audio.ReadWAV(path)
		if err != nil {
			problems, clip = append(problems, fmt.Errorf("%s: %w", setting, err)), s.clip(path)
		}
		clips[path] = clip
	}
	for _, pool := range table.All() {
		load("CALLGATE_HOLD_AUDIO", pool.Settings.HoldAudio)
		load("CALLGATE_HOLD_END_AUDIO", pool.Settings.HoldEndAudio)
	}
	s.byPath.Store(&clips)
	return errors.Join(problems...)
}

func (s *Sounds) clip(path string) *audio.Clip {
	if s == nil || s.byPath.Load() == nil {
		return nil
	}
	return (*s.byPath.Load())[path]
}

// Of returns what a held call hears, and what it hears when its time runs out, which may be nil.
func (s *Sounds) Of(settings *config.Settings) (waiting, last *audio.Clip) {
	if waiting = s.clip(settings.HoldAudio); waiting == nil {
		waiting = audio.Ringing()
	}
	return waiting, s.clip(settings.HoldEndAudio)
}
