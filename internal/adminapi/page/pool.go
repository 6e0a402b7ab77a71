package page

import "callgate/internal/adminapi/api"

const maxPagePools = 100

// pagePools is empty while there is only the default pool.
type pagePools struct {
	Pools     []pagePool `json:"pools,omitempty"`
	PoolCount int        `json:"poolCount,omitempty"`
	Canaries  []string   `json:"canaries,omitempty"`
}

type pagePool struct {
	Name    string `json:"name"`
	Takes   string `json:"takes"`
	Fleets  int    `json:"fleets"`
	Calls   int    `json:"calls"`
	Waiting int    `json:"waiting"`
	Free    int    `json:"free"`
	Recent  string `json:"recent"`
}

func describePools(all api.Pools) pagePools {
	if !all.AreInUse() {
		return pagePools{}
	}
	canaries := all.Canaries()
	described := pagePools{PoolCount: len(all), Canaries: canaries[:min(len(canaries), maxPagePools)]}
	for _, p := range all[:min(len(all), maxPagePools)] {
		described.Pools = append(described.Pools, pagePool{
			Name: p.Name, Takes: pageText(p.Takes), Fleets: p.Fleets, Calls: p.Calls, Waiting: p.Waiting, Free: p.FreeSlots, Recent: p.Recent.String(),
		})
	}
	return described
}
