package history

import (
	"net/http"
	"slices"
	"strings"

	"callgate/internal/call/attempt"
	"callgate/internal/call/outcome"
	"callgate/internal/fleet"
	"callgate/internal/wire/relay"
)

// withoutRoom are the outcomes that fleets of other pools might seem to belie.
var withoutRoom = []outcome.Outcome{outcome.NoFleet, outcome.QueueTimeout, outcome.QueueFull}

// refusal says why a call reached no bot.
func (s *sentences) refusal(r *Record) {
	var final Attempt
	if i := slices.IndexFunc(r.Attempts, func(a Attempt) bool { return a.Final }); i >= 0 {
		final = r.Attempts[i]
	}
	switch {
	case r.Path != "" && r.Status == http.StatusNotFound:
		s.add("Callgate refused the call with %d, because %s is not the path of a call. Check the carrier's URL, and CALLGATE_ROUTES", r.Status, r.Path)
	case r.Outcome == outcome.Abandoned:
		s.add("The carrier hung up after %s, before any fleet had taken the call", span(r.SetupMS))
	case final.Result == attempt.Full:
		s.add("The call was refused with %d, because %s was full and CALLGATE_RETRY_429 is off", r.Status, final.Fleet)
	case r.Outcome == outcome.QueueTimeout:
		s.add("The call was refused with %d, because every fleet that could take it was full", r.Status)
	case len(r.Attempts) > 0:
		s.add("The call was refused with %d, because no fleet that was tried took it", r.Status)
	default:
		s.add("Callgate refused the call with %d: %s", r.Status, r.Reason)
	}
	if inNamedPool := r.Pool != "" && r.Pool != fleet.DefaultPool; inNamedPool && slices.Contains(withoutRoom, r.Outcome) {
		s.add("It could go only to the pool %s, and to any overflow or canary of that pool", r.Pool)
	}
	s.placement(r)
	if final.Result == attempt.Errored {
		s.add("No further fleet was tried, as %d is not in CALLGATE_RETRY_STATUSES", final.Status)
	}
}

// placement tells of all that the call went through on its way to its last bot.
func (s *sentences) placement(r *Record) {
	if queued := r.queuedMS(); queued >= notableWaitMS {
		s.add("The call waited %s in the queue for a free slot", span(queued))
	}
	s.hold(r)
	before, last, after := r.Attempts.aroundLastTaker()
	switch tried := before.failures(); {
	case tried == "":
	case last == nil, r.HeldMS > 0 && !last.Rescue:
		s.add("%s", tried)
	case last.Rescue:
		s.add("%s, so Callgate rescued the call and moved it to %s", tried, last.Fleet)
	case last == &r.Attempts[0]:
		s.add("%s was slow to answer, and took the call %s after the request. Meanwhile %s", last.Fleet, span(r.SetupMS), tried)
	case last.Hedge:
		s.add("%s. %s was asked meanwhile, and took the call %s after the request", tried, last.Fleet, span(r.SetupMS))
	default:
		s.add("%s. %s took the call on a retry, %s after the request", tried, last.Fleet, span(r.SetupMS))
	}
	if last != nil && last.Rescue && last.Result == attempt.Dropped {
		s.add("After the rescue, %s", last.failure())
	}
	if last != nil && !last.Rescue && last.Result == attempt.Dropped && r.HeldMS > 0 && r.EndedBy != relay.ByFleet {
		s.add("%s", last.failure()) // which the ending does not tell
	}
	if last != nil && last.Search != nil {
		s.add("No fleet took over the call, though Callgate looked for %s", span(last.Search.DurationMS))
	}
	if last != nil && last.Final {
		s.add("The call had been rescued as often as a call may be")
	}
	if len(after) > 0 {
		s.add("The rescue failed: %s", after.failures())
	}
	switch r.PoolRole {
	case "overflow":
		s.add("The call was for the pool %s, and went to its overflow, %s", r.MetPool, r.Pool)
	case "canary":
		s.add("The call was for the pool %s, and went to its canary, %s", r.MetPool, r.Pool)
	}
}

// queuedMS returns how long the call waited for its first bot, without the waits of rescues.
func (r *Record) queuedMS() int64 {
	queued := r.WaitMS
	for _, a := range r.Attempts {
		if a.Search != nil {
			queued -= a.Search.WaitMS
		}
	}
	return queued
}

// aroundLastTaker returns the last try that had the call, if any did, between the
// tries that failed on the way to it and those of a rescue that found no fleet after it.
func (all Attempts) aroundLastTaker() (before Attempts, last *Attempt, after Attempts) {
	i := all.lastTaker()
	if i < 0 {
		return all, nil, nil
	}
	end := i + 1
	for end < len(all) && all[end].Hedge { // these ran beside it
		end++
	}
	return slices.Concat(all[:i], all[i+1:end]), &all[i], all[end:]
}

// failures tells of each failure once, as a held call can meet the same one at every probe.
func (all Attempts) failures() string {
	var texts []string
	times := map[string]int{}
	for _, a := range all {
		text := a.failure()
		times[text]++
		if times[text] == 1 {
			texts = append(texts, text)
		}
	}
	for i, text := range texts {
		if times[text] > 1 {
			texts[i] = phrase("%s (%d times)", text, times[text])
		}
	}
	return strings.Join(texts, "; ")
}
