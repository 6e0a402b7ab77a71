package redisstore

import (
	"strconv"
	"strings"

	"callgate/balancer"
)

// peerKeys is another ingress as ledger.lua gives it.
type peerKeys struct {
	Revision string `json:"revision"`
	// Fields is calls:ID, each name before its value. It is left out if the revision is known.
	Fields []string `json:"fields"`
}

// peer is another ingress.
type peer struct {
	revision  string
	calls     map[string]int         // by name
	addresses map[balancer.ID]int    // calls on each of its fleets; nil for the first release
	written   map[string]balancer.ID // the address behind each written name
}

func (k peerKeys) parse() peer {
	p := peer{revision: k.Revision, calls: map[string]int{}, written: map[string]balancer.ID{}}
	addresses := map[balancer.ID]int{}
	for i := 1; i < len(k.Fields); i += 2 {
		field, value := k.Fields[i-1], k.Fields[i]
		if name, ok := strings.CutPrefix(field, "="); ok {
			p.written[name] = balancer.ID(value)
			continue
		}
		calls, _ := strconv.Atoi(value) // what is no number counts as none
		switch address, ok := strings.CutPrefix(field, "@"); {
		case !ok:
			p.calls[field] = calls
		case address == "":
			p.addresses = addresses
		default:
			addresses[balancer.ID(address)] = calls
		}
	}
	return p
}

// callsOn returns the peer's calls on one of our fleets.
func (p peer) callsOn(ours fleetKey, fleets *fleetIndex) int {
	if p.addresses == nil || ours.Address == "" {
		return p.calls[ours.Name]
	}
	if calls, listed := p.addresses[ours.Address]; listed || !ours.Written {
		return calls
	}
	theirs := p.written[ours.Name]
	if _, isAnotherOfOurs := fleets.byAddress[theirs]; isAnotherOfOurs {
		return 0
	}
	return p.addresses[theirs]
}
