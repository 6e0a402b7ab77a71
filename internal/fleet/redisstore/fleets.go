package redisstore

import "callgate/balancer"

// fleetKey is a fleet as Redis knows it. Two ingresses mean the same fleet if they
// give the same address or, failing that, if both wrote the same name: one may know
// it by a private address and the other by a public one. The first release gives only
// names. ledger.lua has the same rule.
type fleetKey struct {
	Name    string      `json:"fleet"`
	Address balancer.ID `json:"address,omitempty"`
	Written bool        `json:"written,omitempty"`
}

// fleetIndex is the fleets of one statement.
type fleetIndex struct {
	byName    map[string]fleetKey
	byAddress map[balancer.ID]string
	calls     map[fleetKey]int
}

func indexFleets(holdings []balancer.Holding) fleetIndex {
	n := len(holdings)
	index := fleetIndex{make(map[string]fleetKey, n), make(map[balancer.ID]string, n), make(map[fleetKey]int, n)}
	for _, h := range holdings {
		key := fleetKey{Name: h.Fleet}
		if h.ID != "" {
			key.Address, key.Written = h.ID, !h.Numbered
			index.byAddress[h.ID] = h.Fleet
		}
		index.byName[h.Fleet], index.calls[key] = key, h.Calls
	}
	return index
}

// key returns the fleet that has the given name in the statement.
func (x fleetIndex) key(name string) fleetKey {
	if key, ok := x.byName[name]; ok {
		return key
	}
	return fleetKey{Name: name}
}

// name returns our name for another ingress's fleet, or "" if we do not have it.
func (x fleetIndex) name(theirs fleetKey) string {
	if name, ok := x.byAddress[theirs.Address]; ok {
		return name
	}
	if theirs.Address == "" || theirs.Written && x.byName[theirs.Name].Written {
		return theirs.Name
	}
	return ""
}

// callsOn returns the peer's calls on one of our fleets.
func (p peer) callsOn(ours fleetKey, fleets fleetIndex) int {
	if p.Addresses == nil || ours.Address == "" {
		return p.Calls[ours.Name]
	}
	if calls, listed := p.Addresses[ours.Address]; listed || !ours.Written {
		return calls
	}
	theirs := p.Written[ours.Name]
	if _, isAnotherOfOurs := fleets.byAddress[theirs]; isAnotherOfOurs {
		return 0
	}
	return p.Addresses[theirs]
}
