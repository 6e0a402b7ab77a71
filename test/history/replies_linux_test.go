package history_test

import (
	"encoding/base64"
	"maps"
	"time"

	"callgate/internal/audio"
)

// A cue is one side saying a syllable, and the time until the next cue.
type cue struct {
	side audio.Side
	then time.Duration
}

// dialogue returns the scene of a call whose audio is measured.
func dialogue(cues ...cue) scene {
	syllable := base64.StdEncoding.EncodeToString(audio.Voice().In(audio.Telephone)[:2000])
	message := `{"event":"media","media":{"payload":"` + syllable + `"}}`
	return scene{keys: "measure-audio=true", play: func(s *stage) string {
		call := s.asTwilio()
		for _, c := range cues {
			if c.side == audio.Caller {
				call.Say(message)
			} else {
				call.BotSays(message)
			}
			time.Sleep(c.then)
		}
		return s.hangUp(call)
	}}
}

func init() {
	const pause = 1200 * time.Millisecond
	var (
		asks      = cue{audio.Caller, pause}
		waitsLong = cue{audio.Caller, 3 * pause}
		waitsOn   = cue{audio.Caller, audio.Patience + pause}
		answers   = cue{audio.Bot, pause}
	)
	maps.Copy(scenes, map[string]scene{
		"caller-only-listens": dialogue(answers),
		"asks-and-leaves":     dialogue(asks),
		"never-replies":       dialogue(waitsOn),
		"replies":             dialogue(asks, answers),
		"replies-unevenly":    dialogue(asks, answers, waitsLong, answers),
		"replies-late":        dialogue(waitsOn, answers),
		"stops-replying":      dialogue(asks, answers, waitsOn),
	})
	maps.Copy(wordings, map[string][]string{
		"The caller did not take a turn to speak":                                       {"caller-only-listens", "asks-and-leaves", "ordinary"},
		"No reply was timed, and the caller never waited %s for one":                    {"asks-and-leaves", "never-replies", "replies"},
		"The bot did not reply to the caller, who first waited for it %s into the call": {"never-replies", "stops-replying", "asks-and-leaves"},
		"The bot replied in %s":                                      {"replies", "replies-unevenly", "never-replies"},
		"The bot usually replied in %s (%s at the slowest)":          {"replies-unevenly", "replies"},
		"%s, but stopped replying %s into the call":                  {"stops-replying", "replies-late", "replies"},
		"left the caller waiting %s or more after %d of their turns": {"replies-late", "replies-unevenly"},
	})
}
