package balancer

import "slices"

// maxWitnesses is how many bots must fail, with no success between, before their
// failures are no longer put down to the bots.
const maxWitnesses = 3

// witnesses are the bots whose last call worked. While there is one, a bot that fails
// everywhere may have been deleted, and is no sign of an outage.
type witnesses struct {
	Bots []botKey // the latest that have had more than one call
	// Newcomers is above zero while a bot's first call is a witness. Where each call has an
	// id of its own, that bot will have no other, so it counts down as new bots fail.
	Newcomers int
	// FirstCalls are the successes since the last that was not a bot's first call.
	FirstCalls int
}

func (w *witnesses) idsAreNewForEachCall() bool { return w.FirstCalls > maxWitnesses }

func (w *witnesses) exist() bool { return len(w.Bots) > 0 || w.Newcomers > 0 }

// note follows a bot from its last verdict to this one.
func (w *witnesses) note(key botKey, firstCall bool, last, now Verdict) {
	if key.Post {
		return
	}
	i := slices.Index(w.Bots, key)
	if i >= 0 {
		w.Bots = slices.Delete(w.Bots, i, i+1)
	}
	switch {
	case now == Worked && firstCall:
		w.Newcomers, w.FirstCalls = maxWitnesses, w.FirstCalls+1
	case now == Worked:
		w.FirstCalls = 0
		w.Bots = append(w.Bots[max(len(w.Bots)+1-maxWitnesses, 0):], key)
	case firstCall && last != Failed && w.idsAreNewForEachCall(): // its retries do not count again
		w.Newcomers = max(w.Newcomers-1, 0)
	case last == Worked:
		w.Newcomers = 0
		if i < 0 && len(w.Bots) > 0 {
			w.Bots = w.Bots[1:] // a witness that is rarely called must not hide an outage
		}
	}
}
