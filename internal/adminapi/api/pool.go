package api

import (
	"fmt"
	"slices"
	"strings"
)

// Pool is a pool at one moment.
type Pool struct {
	Name   string `json:"name"`
	Fleets int    `json:"fleets"`
	Calls  int    `json:"calls"` // all that count against its fleets' caps
	// Waiting is the calls, queued or held, that it could take. One call may wait for several pools.
	Waiting   int `json:"waiting"`
	FreeSlots int `json:"free_slots"` // on fleets that are not failing
	// Demand is this ingress's part of the workers that the pool needs.
	Demand     int    `json:"demand"`
	CallsTotal uint64 `json:"calls_total"`

	Takes  string `json:"takes"` // in words
	Canary string `json:"canary,omitempty"`
	Recent Recent `json:"recent"`
	// These are about the calls that meet it, and so about its overflows and canary too.
	NoFleet    bool `json:"no_fleet"`
	AllFailing bool `json:"all_failing"`
}

// Recent is how the latest tries on a pool's fleets went.
type Recent struct {
	Tries         int    `json:"tries"`
	Failed        int    `json:"failed"`
	TimeToSpeakMS *int64 `json:"time_to_speak_ms"` // the median
}

func (r Recent) String() string {
	switch {
	case r.Tries == 0:
		return "no recent calls"
	case r.TimeToSpeakMS == nil:
		return fmt.Sprintf("%d of %d failed", r.Failed, r.Tries)
	default:
		return fmt.Sprintf("%d of %d failed, speaks after %d ms", r.Failed, r.Tries, *r.TimeToSpeakMS)
	}
}

// Pools is all of a process's, the default one first.
type Pools []Pool

// AreInUse reports whether there is any pool to tell from the default one.
func (all Pools) AreInUse() bool { return len(all) > 1 }

// Rank returns a function that gives a pool's place, for sorting fleets. A pool that is gone comes last.
func (all Pools) Rank() func(name string) int {
	ranks := make(map[string]int, len(all))
	for i, p := range all {
		ranks[p.Name] = i - len(all)
	}
	return func(name string) int { return ranks[name] }
}

// Canaries sets each canary's recent calls beside its pool's.
func (all Pools) Canaries() (lines []string) {
	for _, p := range all {
		if i := slices.IndexFunc(all, func(other Pool) bool { return other.Name == p.Canary }); i >= 0 {
			lines = append(lines, fmt.Sprintf("Canary %s: %v. Its pool %s: %v", p.Canary, all[i].Recent, p.Name, p.Recent))
		}
	}
	return lines
}

// Alarms says which calls cannot be served. member is "fleet" or "worker".
func (all Pools) Alarms(member string) (lines []string) {
	var noFleet, allFailing []string
	for _, p := range all {
		if p.NoFleet && all.AreInUse() {
			noFleet = append(noFleet, p.Name)
		}
		if p.AllFailing {
			allFailing = append(allFailing, p.Name)
		}
	}
	if len(noFleet) > 0 {
		lines = append(lines, "No fleet can take the calls of "+namePools(noFleet))
	}
	if len(allFailing) > 0 {
		line := "Every " + member + " is failing calls"
		if all.AreInUse() {
			line += " for " + namePools(allFailing)
		}
		lines = append(lines, line+": look for a cause that they share, such as a key, a provider or a new version")
	}
	return lines
}

func namePools(names []string) string {
	const most = 10
	switch {
	case len(names) == 1:
		return "the pool " + names[0]
	case len(names) > most:
		return fmt.Sprintf("the pools %s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	default:
		return "the pools " + strings.Join(names, ", ")
	}
}
