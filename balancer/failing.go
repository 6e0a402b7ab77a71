package balancer

import (
	"slices"
	"time"
)

// A fleet is failing after failuresInARow, or failuresInWindow of its last window tries.
const (
	failuresInARow   = 3
	failuresInWindow = 5
	window           = 10

	firstTrialAfter = 2 * time.Second
	maxTrialWait    = 5 * time.Minute
)

// Failing says that a fleet fails its calls, whatever its probes say. Its zero
// value says that it does not. It only ranks the fleet, and never refuses a call.
type Failing struct {
	Since time.Time `json:"Since"`
	// Reason is how it failed last, such as "502 Bad Gateway".
	Reason string `json:"Reason"`
	// NextTrial is when it is next given a call, to see whether it works again.
	NextTrial time.Time `json:"NextTrial"`
	// Wait is the time between its last trial and the next.
	Wait time.Duration `json:"Wait"`
	// Post says that what it failed last was a POST.
	Post bool `json:"Post"`
}

// IsZero reports whether the fleet is not failing.
func (f Failing) IsZero() bool { return f.Since.IsZero() }

// conduct is how a fleet has dealt with its latest calls.
type conduct struct {
	failing Failing
	tries   []judgedTry // oldest first; while failing, those that made it so
	// epoch changes with the state. A try that began in another one is old news.
	epoch   uint64
	ejected bool // for a reason other than being full, and not yet back
}

type judgedTry struct {
	failed bool
	post   bool
	bot    *bot // set for a failure that may yet turn out to be the bot's
}

func (c *conduct) add(try judgedTry) {
	if len(c.tries) == window {
		c.tries = slices.Delete(c.tries, 0, 1)
	}
	c.tries = append(c.tries, try)
}

func (c *conduct) tooManyFailures() bool {
	failures, inARow := 0, 0
	for _, try := range c.tries {
		if try.failed {
			failures, inARow = failures+1, inARow+1
		} else {
			inARow = 0
		}
	}
	return inARow >= failuresInARow || failures >= failuresInWindow
}

// failedPostLast reports whether the latest failure was of a POST.
func (c *conduct) failedPostLast() bool {
	if !c.failing.IsZero() {
		return c.failing.Post
	}
	for _, try := range slices.Backward(c.tries) {
		if try.failed {
			return try.post
		}
	}
	return false
}

// isFailing runs for every fleet in every claim, so it avoids the copy that [Failing.IsZero] makes.
func (f *Fleet) isFailing() bool { return !f.conduct.failing.Since.IsZero() }

func (f *Fleet) countFailure(try judgedTry, reason string) {
	c := &f.conduct
	if f.isFailing() {
		c.failing.Reason, c.failing.Post = reason, try.post
		return
	}
	c.add(try)
	if c.tooManyFailures() {
		now := time.Now()
		f.setFailing(Failing{Since: now, Reason: reason, NextTrial: now.Add(firstTrialAfter), Wait: firstTrialAfter, Post: try.post})
	}
}

func (f *Fleet) countSuccess(post bool) {
	switch {
	case post && !f.conduct.failedPostLast():
		// A worker answers a POST before its bot starts, so that excuses no failed call.
	case f.isFailing():
		f.forgetFailures()
	default:
		f.conduct.add(judgedTry{})
	}
}

// excuse takes back the failures that were b's fault.
func (f *Fleet) excuse(b *bot) {
	c := &f.conduct
	before := len(c.tries)
	c.tries = slices.DeleteFunc(c.tries, func(try judgedTry) bool { return try.bot == b })
	if f.isFailing() && len(c.tries) < before && !c.tooManyFailures() {
		f.setFailing(Failing{})
	}
}

func (f *Fleet) forgetFailures() {
	f.conduct.tries = nil
	if f.isFailing() {
		f.setFailing(Failing{})
	}
}

func (f *Fleet) setFailing(to Failing) {
	f.conduct.failing = to
	f.conduct.epoch++
	f.pool.failingNews = append(f.pool.failingNews, f.status())
}

// followEjection gives a fresh start to a fleet that was out and is back, since it has
// probably been restarted.
func (f *Fleet) followEjection() {
	switch {
	case !f.health.Up && !f.health.Full:
		f.conduct.ejected = true
	case f.health.Up && f.conduct.ejected:
		f.conduct.ejected = false
		f.forgetFailures()
	}
}

// ForgetFailures ends the fleet's [Failing] state, for an operator who has mended it.
func (f *Fleet) ForgetFailures() {
	f.pool.mu.Lock()
	defer f.pool.unlockAndAnnounce()
	f.forgetFailures()
}

// WatchFailing has watch called, with no lock held, whenever a fleet starts or
// stops [Failing]. It replaces any earlier watcher.
func (p *Pool) WatchFailing(watch func(Status)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watchFailing = watch
}

func (p *Pool) unlockAndAnnounce() {
	news, watch := p.failingNews, p.watchFailing
	p.failingNews = nil
	p.mu.Unlock()
	for _, status := range news {
		if watch != nil {
			watch(status)
		}
	}
}
