// Package check says what a process would make of its settings, certificates and
// fleets. It needs no running process, and writes no file.
package check

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"callgate/balancer"
	"callgate/internal/app/daemon"
	"callgate/internal/call/hold"
	"callgate/internal/cli/remote"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/logging"
	"callgate/internal/membership/discovery"
	"callgate/internal/membership/pools"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/tlsconf"
)

// probesAtOnce keeps well under the usual limit of 1,024 descriptors.
const probesAtOnce = 128

// Findings is the result of a check.
type Findings struct {
	Warnings     []string             `json:"warnings"`
	Certificates map[string]time.Time `json:"certificates"` // when each expires
	// Unissued lists the domains whose certificates would be ordered at the start.
	Unissued []string `json:"unissued"`
	Redis    string   `json:"redis,omitempty"`   // how it went, if there is one
	History  string   `json:"history,omitempty"` // the same, of PostgreSQL
	// Carriers names those who may call. It is empty if anyone may.
	Carriers []string `json:"carriers"`
	Pools    []Pool   `json:"pools"`
	Fleets   []Fleet  `json:"fleets"`
	// Problems is what the operator must see to; a fleet that is full is none.
	Problems []string `json:"problems"`

	member string // "fleet" or "worker"
}

// Fleet is one fleet, probed once.
type Fleet struct {
	Name  string         `json:"name"`
	Pool  string         `json:"pool"`
	URL   string         `json:"url"`
	State balancer.State `json:"state"`
	Step  string         `json:"step,omitempty"` // that failed
	Judgement
}

// Run checks everything. It fails only on what keeps it from going on.
func Run(ctx context.Context, settings *config.Settings, envFile string, warnings []string, log *logging.Log, newRole daemon.NewRole) (*Findings, error) {
	role, err := newRole(settings, log)
	if err != nil {
		return nil, err
	}
	list, err := role.Members(settings)
	if err != nil {
		return nil, err
	}
	more := append(list.Warnings, unreadableFiles(ctx, settings, envFile, list.Fleets)...)
	var members *roster.Roster
	finder := discovery.New(settings.DNSServer, settings.DNSHold, slog.New(slog.DiscardHandler)) // its problems are shown below
	err = finder.Load(ctx, list.Fleets, func(fleets []fleet.Spec) (err error) {
		members, err = roster.New(roster.Config{
			Settings: settings, Pool: &balancer.Pool{}, Metrics: metrics.New(), Log: log.Logger, Workers: role.Workers, Pools: list.Pools,
		}, fleets, nil)
		return err
	})
	if err != nil {
		return nil, err
	}

	table := members.Pools()
	f := &Findings{
		Warnings: append([]string{}, slices.Concat(warnings, more, finder.Warnings())...), member: "fleet",
		Certificates: map[string]time.Time{}, Unissued: []string{}, Problems: append([]string{}, finder.Problems()...),
	}
	if role.Workers {
		f.member = "worker"
	}
	if err := f.checkCarriers(settings, role.Served(list.Pools)); err != nil {
		return nil, err
	}
	if err := f.checkCertificates(settings, table); err != nil {
		f.Problems = append(f.Problems, err.Error())
	}
	if err := new(hold.Sounds).Load(table); err != nil {
		f.Problems = append(f.Problems, strings.Split(err.Error(), "\n")...)
	}
	f.checkRedis(ctx, settings)
	f.checkHistory(ctx, settings)
	err = f.probe(ctx, members)
	f.listPools(table)
	return f, err
}

func (f *Findings) checkCertificates(settings *config.Settings, table *pools.Table) error {
	options := daemon.CertificateOptions(settings)
	source, err := tlsconf.New(options)
	if err != nil {
		return err
	}
	if err := source.Reload(); err != nil { // which reads the cache of automatic ones
		return err
	}
	f.checkHosts(table, settings, source)
	f.Certificates = source.Expiry()
	for _, domain := range settings.Domains {
		if _, issued := f.Certificates[domain]; !issued {
			f.Unissued = append(f.Unissued, domain)
		}
	}
	for _, state := range source.States() {
		if !state.Missing() && state.Trouble != "" {
			f.Warnings = append(f.Warnings, "the certificate for "+state.Name+": "+state.Trouble)
		}
	}
	for name, expiry := range f.Certificates {
		if settings.TLSCert != "" && time.Now().After(expiry) {
			return fmt.Errorf("the certificate for %s %s: renew CALLGATE_TLS_CERT", name, remote.Expiry(expiry))
		}
	}
	return nil
}

func (f *Findings) probe(ctx context.Context, members *roster.Roster) error {
	listed := members.Fleets()
	f.Fleets = make([]Fleet, len(listed))
	remedies := make([]string, len(listed))
	var probes errgroup.Group
	probes.SetLimit(probesAtOnce)
	for i, member := range listed {
		probes.Go(func() error {
			trial, err := members.Try(ctx, member.Name)
			remedies[i] = members.Remedy(member.Spec.Pool, trial.Verdict.Remedy)
			f.Fleets[i] = Fleet{
				Name: member.Name, Pool: fleet.PoolName(member.Spec.Pool), URL: member.URL, State: member.State, Step: trial.Step,
				Judgement: judge(trial.Verdict, trial.Cap, member.State),
			}
			return err
		})
	}
	err := probes.Wait()
	hasWorkingFleet := map[string]bool{}
	for _, one := range f.Fleets {
		hasWorkingFleet[one.Pool] = hasWorkingFleet[one.Pool] || one.Pass || one.Full
	}
	for i, one := range f.Fleets {
		if !one.Pass && !one.Full && one.State == balancer.Ready {
			f.Problems = append(f.Problems, fmt.Sprintf("%s fails the %s step", one.Name, one.Step))
		}
		if !hasWorkingFleet[one.Pool] && remedies[i] != "" {
			f.Fleets[i].Why += ": " + remedies[i]
		}
	}
	return err
}

// Print shows the findings, and returns an error if there are problems.
func (f *Findings) Print(p remote.Printer) error {
	p.Linef("Settings: valid")
	for _, warning := range f.Warnings {
		p.Linef("Warning: %s", warning)
	}
	for _, name := range slices.Sorted(maps.Keys(f.Certificates)) {
		p.Linef("Certificate for %s: %s", name, remote.Expiry(f.Certificates[name]))
	}
	for _, domain := range f.Unissued {
		p.Linef("Certificate for %s: none yet; one is ordered at the start", domain)
	}
	f.printCarriers(p)
	if f.Redis != "" {
		p.Linef("Redis: %s", f.Redis)
	}
	if f.History != "" {
		p.Linef("History: %s", f.History)
	}
	f.printPools(p)
	if len(f.Fleets) > 0 {
		rows := [][]string{{strings.ToUpper(f.member), "URL", "WOULD", "WHY"}}
		for _, one := range f.Fleets {
			rows = append(rows, []string{one.Name, one.URL, one.Would, one.Why})
		}
		p.Linef("")
		p.Table(rows)
	}
	if err := remote.Data(p, f); err != nil || len(f.Problems) == 0 {
		return err
	}
	const most = 5
	summary := strings.Join(f.Problems[:min(len(f.Problems), most)], "; ")
	if len(f.Problems) > most {
		summary += fmt.Sprintf("; and %d more", len(f.Problems)-most)
	}
	return errors.New(summary)
}
