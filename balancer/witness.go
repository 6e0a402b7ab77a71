package balancer

import "slices"

// maxWitnesses is how many bots must fail, with no success between, before their
// failures are no longer put down to the bots.
const maxWitnesses = 3

// witnesses are the bots whose last call worked. While there is one, a bot that fails
// everywhere may have been deleted, and is no sign of an outage.
type witnesses struct {
	Bots []botKey // the latest that have had more than one call
	// A bot with one call may never have another, as when each call has an id of its own.
	// So its success holds only until Newcomers more bots have failed their first call.
	Newcomers int
}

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
		w.Newcomers = maxWitnesses
	case now == Worked:
		w.Bots = append(w.Bots[max(len(w.Bots)+1-maxWitnesses, 0):], key)
	case firstCall && last != Failed: // its retries do not count again
		w.Newcomers = max(w.Newcomers-1, 0)
	case last == Worked:
		w.Newcomers = 0
		if i < 0 && len(w.Bots) > 0 {
			w.Bots = w.Bots[1:] // a witness that is rarely called must not hide an outage
		}
	}
}
