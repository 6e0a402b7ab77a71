package balancer

import (
	"iter"
	"strings"
)

const (
	// generationSize bounds the bots and their scores together. Twice as many are kept.
	generationSize = 16384
	// maxBotName is how much of a name tells bots apart.
	maxBotName = 160
	// maxCleanScores is how many fleets a bot needs to know its noise. Beyond that it
	// keeps only the scores that have evidence, so memory is not bots times fleets.
	maxCleanScores = 8
)

type botKey struct {
	Met, Name string
	Post      bool `json:",omitempty"`
}

func keyOf(call Call) botKey {
	return botKey{Met: call.way().Met, Name: call.Bot[:min(len(call.Bot), maxBotName)], Post: call.Post}
}

// bot is one bot's scoreboard, and what it is known to do.
type bot struct {
	Calls  int
	Scores map[ID]*score `json:",omitempty"`
	Marks  int           `json:",omitempty"` // the scores that are failing
	Habit  habit         // in the group that its calls meet
	// Elsewhere has its habit in each other group that has carried its calls.
	Elsewhere map[string]*habit `json:",omitempty"`
	Last      Verdict           // Worked or Failed, once it has had either
}

// size is what it counts for in a generation.
func (b *bot) size() int { return 1 + len(b.Scores) + len(b.Elsewhere) }

func (b *bot) board() board { return board{calls: b.Calls, failing: b.Marks} }

// markOn returns the bot's score on f if that may be a failing one, and otherwise nil.
func (b *bot) markOn(f *Fleet) *score {
	if b.Marks == 0 {
		return nil
	}
	return b.Scores[f.target.id()]
}

func (b *bot) isFailingOn(f *Fleet) bool { return b.markOn(f).doubt() > 0 }

// bots remembers bots in two generations, and forgets the older when the newer is full.
type bots struct {
	newer, older map[botKey]*bot
	size         int // of newer: its bots, with their scores and habits
}

func (all *bots) get(key botKey) *bot {
	if all.newer == nil || all.size >= generationSize {
		all.newer, all.older, all.size = map[botKey]*bot{}, all.newer, 0
	}
	if b := all.newer[key]; b != nil {
		return b
	}
	b := all.older[key]
	if b == nil {
		b = &bot{}
	}
	delete(all.older, key)
	key.Name = strings.Clone(key.Name) // or it would keep the whole request
	all.newer[key] = b
	all.size += b.size()
	return b
}

func (all *bots) each() iter.Seq2[botKey, *bot] {
	return func(yield func(botKey, *bot) bool) {
		for _, generation := range []map[botKey]*bot{all.newer, all.older} {
			for key, b := range generation {
				if !yield(key, b) {
					return
				}
			}
		}
	}
}

// scoreOf returns the bot's score on f, which is new if it had none.
func (all *bots) scoreOf(b *bot, f *Fleet) *score {
	id := f.target.id()
	if b.Scores[id] == nil {
		if b.Scores == nil {
			b.Scores = map[ID]*score{}
		}
		b.Scores[id] = &score{}
		all.size++
	}
	return b.Scores[id]
}

// habitOf returns what a bot whose calls meet one group does in another, or in the same.
func (all *bots) habitOf(b *bot, met, group string) *habit {
	if group == met {
		return &b.Habit
	}
	if b.Elsewhere[group] == nil {
		if b.Elsewhere == nil {
			b.Elsewhere = map[string]*habit{}
		}
		b.Elsewhere[group] = &habit{}
		all.size++
	}
	return b.Elsewhere[group]
}

func (all *bots) dropIfClean(b *bot, f *Fleet) {
	if id := f.target.id(); len(b.Scores) > maxCleanScores && b.Scores[id].Evidence == 0 {
		delete(b.Scores, id)
		all.size--
	}
}
