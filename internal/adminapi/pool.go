package adminapi

import (
	"slices"

	"callgate/balancer"
	"callgate/internal/adminapi/api"
	"callgate/internal/membership/pools"
)

// Pools returns the view of each pool, given [Source.AllFleets].
func (s *Source) Pools(fleets []Fleet) api.Pools {
	members, alive := map[string][]Fleet{}, map[string]bool{}
	for _, f := range fleets {
		group := f.Detail.Group
		members[group], alive[group] = append(members[group], f), alive[group] || f.Alive()
	}
	waiting, activity, outages := s.Pool.WaitingByGroup(), s.Pool.Activity(), s.Pool.Outages()

	var all api.Pools
	for _, pool := range s.Roster.Pools().All() {
		group := pool.Group()
		load := SumLoad(members[group])
		view := api.Pool{
			Name: pool.Name, Fleets: load.Fleets, Calls: load.Calls, Waiting: waiting[group], FreeSlots: load.Free,
			Demand:     load.Calls - load.Remote + activity[group].Reserved + waiting[group],
			CallsTotal: activity[group].Connected,
			Takes:      pool.Takes(), Recent: describeRecent(activity[group]),
			NoFleet:    expectsCalls(pool, load) && !slices.ContainsFunc(pool.Reach(), func(group string) bool { return alive[group] }),
			AllFailing: slices.Contains(outages, group),
		}
		if pool.Canary != nil {
			view.Canary = pool.Canary.Name
		}
		all = append(all, view)
	}
	return all
}

// expectsCalls leaves out a default pool that was given nothing, since all calls may be for others.
func expectsCalls(pool *pools.Pool, load Load) bool {
	isUsedDefault := pool.Group() == "" && (load.Fleets > 0 || len(pool.Reach()) > 1)
	return pool.HasHostOrRoute() || isUsedDefault
}

func describeRecent(a balancer.Activity) api.Recent {
	recent := api.Recent{Tries: a.Tries, Failed: a.Failed}
	if a.Tries > 0 && a.TimeToSpeak >= 0 {
		recent.TimeToSpeakMS = new(a.TimeToSpeak.Milliseconds())
	}
	return recent
}
