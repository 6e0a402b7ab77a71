package redisstore

import (
	"encoding/json"
	"strings"

	"callgate/balancer"
)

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

// peerCalls is the hash calls:ID of another ingress. Its fields are NAME, which the
// first release reads, =NAME for a written name, and @ADDRESS, which is there even
// with no calls. A lone @ says that the ingress gives addresses.
type peerCalls struct {
	known          bool
	givesAddresses bool
	byName         map[string]int
	byWrittenName  map[string]int
	byAddress      map[balancer.ID]int
}

func (p *peerCalls) UnmarshalJSON(data []byte) error {
	var fields map[string]int
	if err := json.Unmarshal(data, &fields); err != nil {
		return err
	}
	_, givesAddresses := fields["@"]
	*p = peerCalls{true, givesAddresses, map[string]int{}, map[string]int{}, map[balancer.ID]int{}}
	for field, calls := range fields {
		calls = max(calls, 0)
		if address, ok := strings.CutPrefix(field, "@"); ok {
			p.byAddress[balancer.ID(address)] = calls
		} else if name, ok := strings.CutPrefix(field, "="); ok {
			p.byWrittenName[name] = calls
		} else {
			p.byName[field] = calls
		}
	}
	return nil
}

// on returns the ingress's calls on one of our fleets.
func (p peerCalls) on(ours fleetKey) int {
	if !p.givesAddresses || ours.Address == "" {
		return p.byName[ours.Name]
	}
	if calls, listed := p.byAddress[ours.Address]; listed || !ours.Written {
		return calls
	}
	return p.byWrittenName[ours.Name]
}
