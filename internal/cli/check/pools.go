package check

import (
	"fmt"
	"slices"
	"strconv"

	"callgate/internal/cli/remote"
	"callgate/internal/config"
	"callgate/internal/membership/pools"
	"callgate/tlsconf"
)

// Pool says which calls one pool takes.
type Pool struct {
	Name   string `json:"name"`
	Takes  string `json:"takes"`
	Fleets int    `json:"fleets"`
}

// listPools describes the pools, once the fleets are known.
func (f *Findings) listPools(table *pools.Table) {
	counts := map[string]int{}
	for _, one := range f.Fleets {
		counts[one.Pool]++
	}
	for _, pool := range table.All() {
		f.Pools = append(f.Pools, Pool{pool.Name, pool.Takes(), counts[pool.Name]})
	}
}

// checkHosts warns of each pool's host for which a carrier would refuse our certificate.
func (f *Findings) checkHosts(table *pools.Table, settings *config.Settings, certificates *tlsconf.Source) {
	if !settings.ServesTLS() {
		return
	}
	remedy := "add it to CALLGATE_DOMAINS, which takes no wildcard"
	if settings.TLSCert != "" {
		remedy = "add a certificate for it to CALLGATE_TLS_CERT"
	}
	for _, pool := range table.All() {
		for _, host := range pool.Hosts {
			if !slices.Contains(settings.Domains, host) && !certificates.Covers(host) {
				f.Warnings = append(f.Warnings, fmt.Sprintf("no certificate covers %s, a host of the pool %s: %s", host, pool.Name, remedy))
			}
		}
	}
}

func (f *Findings) printPools(p remote.Printer) {
	if len(f.Pools) < 2 {
		return
	}
	rows := [][]string{{"POOL", "FLEETS", "TAKES"}}
	for _, pool := range f.Pools {
		rows = append(rows, []string{pool.Name, strconv.Itoa(pool.Fleets), pool.Takes})
	}
	p.Linef("")
	p.Table(rows)
}
