package page

import (
	"math"
	"time"

	"callgate/healthcheck"
	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
)

const maxPageWorkers = 64

type pageFleet struct {
	Name      string        `json:"name"`
	URL       string        `json:"url"`
	Pool      string        `json:"pool"`
	Condition api.Condition `json:"condition"`
	Up        bool          `json:"up"`
	Reason    string        `json:"reason,omitempty"`
	Since     int           `json:"since"` // seconds since it went up or down
	Calls     int           `json:"calls"`
	Cap       int           `json:"cap"`
	Slots     slotCounts    `json:"slots"`

	Notes       []string     `json:"notes,omitempty"`
	Failing     *pageFailing `json:"failing,omitempty"`
	ProbeMillis *int64       `json:"probeMillis,omitempty"`
	Workers     []pageWorker `json:"workers,omitempty"`
	WorkerCount int          `json:"workerCount"`
}

type pageFailing struct {
	Since     int `json:"since"`     // seconds ago
	NextTrial int `json:"nextTrial"` // seconds from now; 0 if it is due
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

func describeForPage(f adminapi.Fleet) pageFleet {
	var workers []healthcheck.Worker
	if report := f.Detail.Health.Last.Report; report != nil {
		workers = report.WorkerList()
	}
	described := pageFleet{
		Name: f.Name, URL: pageText(f.URL), Pool: f.Pool, Condition: f.Condition(), Up: f.Health == api.Up, Reason: pageText(f.Reason),
		Calls: f.Calls, Cap: f.Cap, Slots: countSlots(f, workers), WorkerCount: len(workers),
	}
	if !f.Since.IsZero() {
		described.Since = int(time.Since(f.Since).Seconds())
	}
	for _, note := range f.Notes() {
		described.Notes = append(described.Notes, pageText(note))
	}
	if failing := f.Failing; failing != nil {
		described.Failing = &pageFailing{
			Since: int(time.Since(failing.Since).Seconds()), NextTrial: max(int(math.Ceil(time.Until(failing.NextTrial).Seconds())), 0),
		}
	}
	if !f.ProbedAt.IsZero() {
		described.ProbeMillis = new(f.Detail.Health.Took.Milliseconds())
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
func countSlots(f adminapi.Fleet, workers []healthcheck.Worker) slotCounts {
	slots := slotCounts{Ours: f.Calls - f.InOldProcesses - f.ViaOtherIngresses, Old: f.InOldProcesses, Remote: f.ViaOtherIngresses, Reserved: f.Reserved}
	taken, report := f.Calls+f.Reserved, f.Detail.Capacity()
	if report == nil {
		switch rest := max(f.Cap-taken, 0); {
		case f.Detail.Removed:
		case f.ProbedAt.IsZero():
			slots.Unknown = rest
		case f.Detail.Health.Last.Full:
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
