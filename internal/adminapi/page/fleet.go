package page

import (
	"math"
	"time"

	"callgate/balancer"
	"callgate/healthcheck"
	"callgate/internal/adminapi/api"
	"callgate/internal/membership/roster"
)

const maxPageWorkers = 64

// fleetCondition is the one word that the page files a fleet under.
type fleetCondition string

const (
	conditionUp      fleetCondition = "up"
	conditionFull    fleetCondition = "full"
	conditionFailing fleetCondition = "failing"
	conditionDown    fleetCondition = "down"
	conditionDrain   fleetCondition = "drain"
	conditionMaint   fleetCondition = "maint"
	conditionRemoved fleetCondition = "removed"
)

func conditionOf(f roster.Fleet) fleetCondition {
	switch {
	case f.Removed:
		return conditionRemoved
	case f.State == balancer.Maint:
		return conditionMaint
	case f.State == balancer.Drain:
		return conditionDrain
	case !f.Up && !f.Health.Full:
		return conditionDown
	case !f.Failing.IsZero():
		return conditionFailing
	case !f.Up, f.Calls >= f.Cap, f.Free == 0:
		return conditionFull
	default:
		return conditionUp
	}
}

type pageFleet struct {
	Name      string         `json:"name"`
	URL       string         `json:"url"`
	Condition fleetCondition `json:"condition"`
	Up        bool           `json:"up"`
	Reason    string         `json:"reason,omitempty"`
	Since     int            `json:"since"` // seconds since it went up or down
	Calls     int            `json:"calls"`
	Cap       int            `json:"cap"`
	Slots     slotCounts     `json:"slots"`

	Failing     *pageFailing `json:"failing,omitempty"`
	ProbeMillis *int64       `json:"probeMillis,omitempty"`
	Workers     []pageWorker `json:"workers,omitempty"`
	WorkerCount int          `json:"workerCount"`
}

type pageFailing struct {
	Note      string `json:"note"`
	Since     int    `json:"since"`     // seconds ago
	NextTrial int    `json:"nextTrial"` // seconds from now; 0 if it is due
}

type pageWorker struct {
	ID    string `json:"id"`
	State string `json:"state"`
}

// slotCounts divides a fleet's workers by what they are doing.
type slotCounts struct {
	Ours        int `json:"ours,omitempty"`
	Old         int `json:"old,omitempty"`
	Remote      int `json:"remote,omitempty"`
	Reserved    int `json:"reserved,omitempty"`
	Bypass      int `json:"bypass,omitempty"`
	Free        int `json:"free,omitempty"`
	Unreachable int `json:"unreachable,omitempty"`
	Unknown     int `json:"unknown,omitempty"`
}

func describeForPage(f roster.Fleet) pageFleet {
	var workers []healthcheck.Worker
	if report := f.Health.Last.Report; report != nil {
		workers = report.WorkerList()
	}
	described := pageFleet{
		Name: f.Name, URL: pageText(f.URL), Condition: conditionOf(f), Up: f.Up, Reason: pageText(f.Health.Reason),
		Calls: f.Calls, Cap: f.Cap, Slots: countSlots(f, workers), WorkerCount: len(workers),
	}
	if !f.Health.Since.IsZero() {
		described.Since = int(time.Since(f.Health.Since).Seconds())
	}
	if failing := f.Failing; !failing.IsZero() {
		described.Failing = &pageFailing{
			Note:  pageText(api.FailingNote(failing.Reason)),
			Since: int(time.Since(failing.Since).Seconds()), NextTrial: max(int(math.Ceil(time.Until(failing.NextTrial).Seconds())), 0),
		}
	}
	if !f.Health.ProbedAt.IsZero() {
		described.ProbeMillis = new(f.Health.Took.Milliseconds())
	}
	for _, worker := range workers[:min(len(workers), maxPageWorkers)] {
		state := "free"
		if worker.Unreachable {
			state = "unreachable"
		} else if worker.Calls > 0 {
			state = "busy"
		}
		described.Workers = append(described.Workers, pageWorker{ID: pageText(worker.ID), State: state})
	}
	return described
}

// countSlots starts from the slots that we know of, which are exact. Of the rest,
// the free ones are the balancer's estimate and not the report's, which is seconds old:
// otherwise every call that has just ended would show as one that bypassed us.
func countSlots(f roster.Fleet, workers []healthcheck.Worker) slotCounts {
	slots := slotCounts{Ours: f.Calls - f.Guests - f.Foreign, Old: f.Guests, Remote: f.Foreign, Reserved: f.Reserved}
	taken, report := f.Calls+f.Reserved, f.Capacity()
	if report == nil {
		switch rest := max(f.Cap-taken, 0); {
		case f.Removed:
		case f.Health.ProbedAt.IsZero():
			slots.Unknown = rest
		case f.Health.Last.Full:
			slots.Bypass = rest
		default:
			slots.Unreachable = rest
		}
		return slots
	}

	unreachable := 0
	for _, worker := range workers {
		if worker.Unreachable {
			unreachable += max(worker.Max, 1)
		}
	}
	if report.Complete { // a worker that is neither busy nor free, listed or not
		unreachable = max(unreachable, report.Max-report.Calls-report.Available)
	}
	size := max(report.Max, len(workers), report.Calls+report.Available)
	rest := max(size-taken, 0)
	slots.Free = min(f.Free, rest)
	slots.Unreachable = min(unreachable, rest-slots.Free)
	slots.Bypass = rest - slots.Free - slots.Unreachable
	return slots
}
