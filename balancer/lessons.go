package balancer

import (
	"encoding/json"
	"fmt"
	"time"
)

const (
	lessonsVersion = 1
	// maxLessons bounds the bots and scores that are handed on: those of the latest calls.
	maxLessons = 8192
	// keepAbsentFor is how long the score of a fleet that has left the pool awaits its return.
	keepAbsentFor = 10 * time.Minute
)

// lessons is what a pool has learnt from its calls.
type lessons struct {
	Version int
	Scores  map[ID]*score
	Groups  map[string]*groupLessons
	Bots    []botLessons
}

type botLessons struct {
	Key botKey
	Bot *bot
}

// Lessons returns what the pool has learnt from its calls, for a successor's [Pool.Learn].
func (p *Pool) Lessons() json.RawMessage {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := lessons{Version: lessonsVersion, Scores: map[ID]*score{}, Groups: map[string]*groupLessons{}}
	for id, f := range p.byID {
		all.Scores[id] = f.score
	}
	for id, absent := range p.absent {
		all.Scores[id] = absent.score
	}
	for name, g := range p.groups {
		all.Groups[name] = &g.groupLessons
	}
	size := 0
	for key, b := range p.bots.each() {
		if b.Calls > 1 && size+b.size() <= maxLessons {
			all.Bots, size = append(all.Bots, botLessons{key, b}), size+b.size()
		}
	}
	text, _ := json.Marshal(all) // its numbers are finite, and its times are of this age
	return text
}

// Learn takes over the [Pool.Lessons] of a predecessor, before the pool has had a call.
func (p *Pool) Learn(text json.RawMessage) error {
	if len(text) == 0 {
		return nil
	}
	var all lessons
	if err := json.Unmarshal(text, &all); err != nil {
		return err
	}
	if all.Version != lessonsVersion {
		return fmt.Errorf("they have version %d, and this program reads %d", all.Version, lessonsVersion)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, s := range all.Scores {
		if f := p.byID[id]; f != nil {
			*f.score = *s
		} else {
			p.keepAbsentLocked(id, s)
		}
	}
	for name, learnt := range all.Groups {
		g := p.groupLocked(name)
		g.groupLessons = *learnt
	}
	for _, learnt := range all.Bots {
		*p.bots.get(learnt.Key) = *learnt.Bot
		p.bots.size += learnt.Bot.size() - 1
	}
	return nil
}

// absentScore is that of a fleet which has left the pool, as when one DNS answer lacks it.
type absentScore struct {
	score *score
	since time.Time
}

func (p *Pool) keepAbsentLocked(id ID, s *score) {
	if s.Evidence == 0 && !s.Failing {
		return
	}
	if p.absent == nil {
		p.absent = map[ID]absentScore{}
	}
	p.absent[id] = absentScore{s, time.Now()}
}

// followAbsencesLocked keeps the scores of the fleets that have just left, and gives those
// that are back their own.
func (p *Pool) followAbsencesLocked(present []*Fleet) {
	before := p.byID
	p.byID = make(map[ID]*Fleet, len(present))
	for _, f := range present {
		p.byID[f.target.id()] = f
	}
	for id, absent := range p.absent {
		f, expired := p.byID[id], time.Since(absent.since) > keepAbsentFor
		if f != nil && !expired {
			f.score = absent.score
		}
		if f != nil || expired {
			delete(p.absent, id)
		}
	}
	for id, f := range before {
		if p.byID[id] == nil {
			p.keepAbsentLocked(id, f.score)
		}
	}
}
