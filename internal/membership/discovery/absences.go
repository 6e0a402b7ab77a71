package discovery

import (
	"maps"
	"slices"
	"time"
)

const (
	// cutHold is the least time for which a record stays that a cut answer lacks.
	cutHold = time.Minute
	// recall is how long a dropped record is remembered, in case it returns.
	recall = 5 * time.Minute
	// rotationsToWarn lets one change be undone without a warning.
	rotationsToWarn = 2
)

// absences follows the records that have left the answer to one question.
type absences struct {
	since map[string]time.Time
	size  int // of the last answer
	// A rotation is an answer of the same size as the last, with a record that was dropped.
	// Health checks change the size, and a deploy brings new records.
	rotations int
	rotatedAt time.Time
}

// keep returns the records of a fresh answer, and those in force that have not yet
// been absent for hold. Both lists are sorted.
func (a *absences) keep(fresh, inForce []string, hold time.Duration, now time.Time) []string {
	if now.Sub(a.rotatedAt) > recall {
		a.rotations = 0
	}
	returned := false
	maps.DeleteFunc(a.since, func(record string, since time.Time) bool {
		if has(fresh, record) {
			returned = returned || !has(inForce, record)
			return true
		}
		return !has(inForce, record) && now.Sub(since) > hold+recall
	})
	if returned && len(fresh) == a.size {
		a.rotations, a.rotatedAt = a.rotations+1, now
	}
	a.size = len(fresh)

	kept := slices.Clone(fresh)
	for _, record := range inForce {
		if has(fresh, record) {
			continue
		}
		if a.since[record].IsZero() {
			a.since[record] = now
		}
		if now.Sub(a.since[record]) < hold {
			kept = append(kept, record)
		}
	}
	return sorted(kept)
}

// isSampled reports whether each answer seems to be only some of the records.
func (a *absences) isSampled() bool { return a.rotations >= rotationsToWarn }

func has(sorted []string, record string) bool {
	_, found := slices.BinarySearch(sorted, record)
	return found
}
