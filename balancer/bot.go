package balancer

import "slices"

const (
	// maxBots bounds the bots remembered: those of the latest calls.
	maxBots = 4096
	// maxFailedOn bounds the fleets remembered for each.
	maxFailedOn = 16
)

// bot is what tells a fleet that fails a bot from a bot that exists nowhere.
//
// While a bot has worked nowhere, its first failure counts against the fleet, and its
// next call goes to another. If it fails there too, the first is taken back. Further
// failures on the first fleet are held until the other has shown which it is.
type bot struct {
	worked bool

	// The rest matters only until it has worked.
	failedOn []*Fleet
	accepted *Fleet // the last that gave it a 101
	dropped  bool   // a fleet accepted it and then failed, so a 101 proves nothing
	vouched  bool   // another fleet did better than the one in failedOn
	held     int
	last     judgedTry // the latest held failure
	reason   string    // and its words
}

// wrong reports whether the bot has failed on two fleets and worked on none.
func (b *bot) wrong() bool { return !b.worked && len(b.failedOn) > 1 }

// inDoubt reports whether the bot should be tried where it has not failed.
func (b *bot) inDoubt() bool {
	if b.accepted != nil && !b.dropped && !slices.Contains(b.failedOn, b.accepted) {
		return false
	}
	return b.wrong() || !b.vouched && len(b.failedOn) == 1
}

// fail records a failure on f, and reports whether it counts against f now.
func (b *bot) fail(f *Fleet, try judgedTry, reason string) bool {
	if b.worked {
		return true
	}
	repeated := slices.Contains(b.failedOn, f)
	if !repeated {
		b.failedOn = append(b.failedOn[max(len(b.failedOn)+1-maxFailedOn, 0):], f)
	}
	if b.accepted != nil && !b.dropped {
		b.vouch(b.accepted)
	}
	switch {
	case b.wrong():
		b.held = 0
		b.failedOn[0].excuse(b)
		return false
	case repeated && !b.vouched && f.pool.anotherIsUpLocked(f):
		b.held, b.last, b.reason = min(b.held+1, window), try, reason
		return false
	default:
		return true
	}
}

// vouch records that f has not failed the bot, which puts the blame on a fleet that has.
func (b *bot) vouch(f *Fleet) {
	if len(b.failedOn) != 1 || b.failedOn[0] == f {
		return
	}
	for b.vouched = true; b.held > 0; b.held-- {
		b.failedOn[0].countFailure(b.last, b.reason)
	}
}

func (p *Pool) anotherIsUpLocked(f *Fleet) bool {
	return slices.ContainsFunc(p.fleets, func(other *Fleet) bool { return other != f && other.ready() && other.health.Up })
}

// bots remembers bots in two generations, and forgets the older when the newer is full.
type bots struct{ newer, older map[string]*bot }

func (all *bots) get(name string) *bot {
	if b := all.newer[name]; b != nil {
		return b
	}
	b := all.older[name]
	if b == nil {
		b = &bot{}
	}
	if all.newer == nil || len(all.newer) == maxBots/2 {
		all.newer, all.older = map[string]*bot{}, all.newer
	}
	all.newer[name] = b
	return b
}
