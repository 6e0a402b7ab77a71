package redisstore

import (
	"slices"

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

// fleetIndex is the fleets of a statement. It lasts for as long as they stay the same.
type fleetIndex struct {
	keys      []fleetKey // in the order of the holdings
	places    map[string]int
	byAddress map[balancer.ID]string
}

func keyOf(h balancer.Holding) fleetKey {
	return fleetKey{Name: h.Fleet, Address: h.ID, Written: h.ID != "" && !h.Numbered}
}

func indexFleets(holdings []balancer.Holding) *fleetIndex {
	n := len(holdings)
	index := &fleetIndex{make([]fleetKey, n), make(map[string]int, n), make(map[balancer.ID]string, n)}
	for i, h := range holdings {
		index.keys[i], index.places[h.Fleet] = keyOf(h), i
		if h.ID != "" {
			index.byAddress[h.ID] = h.Fleet
		}
	}
	return index
}

func (x *fleetIndex) describes(holdings []balancer.Holding) bool {
	return slices.EqualFunc(x.keys, holdings, func(key fleetKey, h balancer.Holding) bool { return key == keyOf(h) })
}

// place returns where the fleet is among the holdings, if it is there under that very key.
func (x *fleetIndex) place(key fleetKey) (int, bool) {
	i, ok := x.places[key.Name]
	return i, ok && x.keys[i] == key
}

// key returns the fleet that has the given name in the statement.
func (x *fleetIndex) key(name string) fleetKey {
	if i, ok := x.places[name]; ok {
		return x.keys[i]
	}
	return fleetKey{Name: name}
}

// name returns our name for another ingress's fleet, or "" if we do not have it.
func (x *fleetIndex) name(theirs fleetKey) string {
	if name, ok := x.byAddress[theirs.Address]; ok {
		return name
	}
	bothWroteIt := theirs.Written && x.key(theirs.Name).Written
	if theirs.Address == "" || bothWroteIt {
		return theirs.Name
	}
	return ""
}
