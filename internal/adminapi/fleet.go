package adminapi

import (
	"path"
	"slices"
	"strings"

	"callgate/healthcheck"
	"callgate/internal/adminapi/api"
	"callgate/internal/fleet"
	"callgate/internal/membership/roster"
)

// Fleet is the one view of a fleet: what the API says of it, and the details behind
// that, which only some interfaces show.
type Fleet struct {
	api.Fleet
	Detail roster.Fleet
}

// Describe returns the view of f. failingBots are as the balancer names them.
func Describe(f roster.Fleet, failingBots ...string) Fleet {
	view := api.Fleet{
		ID: string(f.ID), Name: f.Name, URL: f.URL, State: string(f.State),
		Pool: fleet.PoolName(f.Group), PoolMissing: f.PoolMissing, FailingBots: botIDs(failingBots),
		Health: api.Down, Reason: f.Health.Reason, Since: f.Health.Since,
		Load: api.Load{Calls: f.Calls, InOldProcesses: f.Guests, ViaOtherIngresses: f.Foreign},
		Cap:  f.Cap, Free: f.Free, Reserved: f.Reserved,
		Source: f.Spec.Source, TTLSeconds: f.TTL.Seconds(),
		ProbedAt: f.Health.ProbedAt, LastReport: DescribeReport(f.Health.Last.Report),
	}
	if f.Health.Up {
		view.Health = api.Up
	}
	if f.Removed {
		view.State = string(api.IsRemoved)
	}
	if failing := f.Failing; !failing.IsZero() {
		view.Failing = &api.Failing{Since: failing.Since, Reason: failing.Reason, NextTrial: failing.NextTrial}
	}
	return Fleet{Fleet: view, Detail: f}
}

// botIDs turns each ROUTE/ID into the id or, for calls that name no bot, the route.
func botIDs(bots []string) []string {
	ids := make([]string, len(bots))
	for i, bot := range bots {
		ids[i] = bot[strings.LastIndexByte(bot, '/')+1:]
		if ids[i] == "" {
			ids[i] = path.Clean("/" + bot)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// DescribeReport returns the view of a report, or nil if there is none.
func DescribeReport(r *healthcheck.Report) *api.Report {
	if r == nil {
		return nil
	}
	return &api.Report{Calls: r.Calls, Max: r.Max, Available: r.Available}
}

// Fleet returns the named fleet, or fails with [roster.ErrUnknown].
func (s *Source) Fleet(name string) (Fleet, error) {
	f, err := s.Roster.Fleet(name)
	return Describe(f, s.Pool.FailingBots()[f.ID]...), err
}

// Fleets returns the fleets of the settings in their order, then the added ones in theirs.
func (s *Source) Fleets() []Fleet {
	fleets, failingBots := s.Roster.Fleets(), s.Pool.FailingBots()
	all := make([]Fleet, len(fleets))
	for i, f := range fleets {
		all[i] = Describe(f, failingBots[f.ID]...)
	}
	return all
}

// RemovedFleets returns those that have been removed, and are finishing their calls.
func (s *Source) RemovedFleets() (removed []Fleet) {
	for _, status := range s.Pool.Snapshot() {
		if status.Removed {
			removed = append(removed, Describe(roster.Fleet{Status: status}))
		}
	}
	return removed
}

// AllFleets returns [Source.Fleets], and then the removed ones.
func (s *Source) AllFleets() []Fleet { return append(s.Fleets(), s.RemovedFleets()...) }
