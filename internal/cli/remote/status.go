package remote

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/internal/adminapi/api"
	"callgate/internal/call/history"
	"callgate/internal/call/outcome"
	"callgate/internal/printable"
)

// Status shows the fleets, and whatever else about the process needs an eye.
func (c *Console) Status(ctx context.Context) error {
	status, err := c.settledStatus(ctx)
	if err != nil {
		return err
	}
	member, whole := "fleet", "Ingress"
	if status.Role == api.Host {
		member, whole = "worker", "Host"
	}
	c.Table(fleetTable(member, status))
	if status.Pools.AreInUse() {
		c.Linef("")
		c.Table(poolTable(status.Pools))
		for _, line := range status.Pools.Canaries() {
			c.Linef("%s", line)
		}
	}

	calls := 0
	for _, f := range status.All() {
		calls += f.Calls
	}
	c.Linef("")
	c.Linef("%s, %d waiting; %s", printable.Count(calls, "call"), status.Queue, healthSummary(member, status.Fleets))
	c.Linef("%s: version %s, process %d, running for %s", whole, status.Version, status.PID, time.Since(status.Started).Round(time.Second))
	if status.Held > 0 {
		c.Linef("On hold: %s, waiting for a free bot", printable.Count(status.Held, "call"))
	}
	if status.Stopping {
		c.Linef("Stopping: it exits when the last call has ended")
	}
	if pids := status.OldProcesses; len(pids) > 0 {
		c.Linef("Old processes finishing their calls: %s", strings.Trim(fmt.Sprint(slices.Sorted(slices.Values(pids))), "[]"))
	}
	if redis := status.Redis; redis != nil && redis.Up {
		c.Linef("Redis: in use")
	} else if redis != nil {
		c.Linef("Redis: out of use, so other ingresses' calls are not counted: %s", redis.Reason)
	}
	for _, name := range slices.Sorted(maps.Keys(status.Certificates)) {
		c.Linef("Certificate for %s: %s", name, Expiry(status.Certificates[name]))
	}
	for _, name := range slices.Sorted(maps.Keys(status.CertificateProblems)) {
		if _, held := status.Certificates[name]; held {
			c.Linef("Warning: the certificate for %s: %s", name, status.CertificateProblems[name])
		} else {
			c.Linef("No certificate for %s, so its calls fail: %s", name, status.CertificateProblems[name])
		}
	}
	for _, alarm := range status.Pools.Alarms(member) {
		c.Linef("%s", alarm)
	}
	return Data(c.Printer, status)
}

// full is the health of a fleet that is ejected only because no worker is free.
const full api.Health = "full"

func healthOf(f api.Fleet) api.Health {
	if f.EjectedAsFull() {
		return full
	}
	return f.Health
}

// healthSummary counts a full fleet as up, since nothing is wrong with it.
func healthSummary(member string, fleets []api.Fleet) string {
	count, failing := map[api.Health]int{}, 0
	for _, f := range fleets {
		count[healthOf(f)]++
		if f.Failing != nil {
			failing++
		}
	}
	summary := fmt.Sprintf("%d of %s up", count[api.Up]+count[full], printable.Count(len(fleets), member))
	if n := count[full]; n > 0 {
		summary += fmt.Sprintf(" (%d full)", n)
	}
	if n := count[api.Down]; n > 0 {
		summary += fmt.Sprintf(", %d down", n)
	}
	if failing > 0 {
		summary += fmt.Sprintf(", %d failing", failing)
	}
	return summary
}

// settledStatus waits out an upgrade, in which some calls go uncounted for a moment.
func (c *Console) settledStatus(ctx context.Context) (api.Status, error) {
	for giveUp := time.Now().Add(upgradeWait); ; time.Sleep(pollInterval) {
		status, err := c.Client.Status(ctx)
		if err != nil || status.Settled || time.Now().After(giveUp) {
			return status, err
		}
	}
}

func fleetTable(member string, status api.Status) [][]string {
	rows := [][]string{{strings.ToUpper(member), "HEALTH", "STATE", "CALLS", "CAP", "FREE", "URL", "NOTES"}}
	fleets, rank := status.All(), status.Pools.Rank()
	slices.SortStableFunc(fleets, func(a, b api.Fleet) int { return rank(a.Pool) - rank(b.Pool) })
	for _, f := range fleets {
		health, limit, free := string(healthOf(f)), strconv.Itoa(f.Cap), strconv.Itoa(f.Free)
		switch {
		case f.Condition() == api.IsRemoved:
			health, limit, free = "-", "-", "-"
		case f.Condition() == api.InMaint, f.Broken() && f.LastReport == nil:
			free = "-" // what was last believed says nothing now
		}
		rows = append(rows, []string{f.Name, health, f.State, strconv.Itoa(f.Calls), limit, free, f.URL, strings.Join(notesOn(f), "; ")})
	}
	if status.Pools.AreInUse() { // the second column, as scripts find a fleet by the first
		rows[0] = slices.Insert(rows[0], 1, "POOL")
		for i, f := range fleets {
			rows[i+1] = slices.Insert(rows[i+1], 1, f.Pool)
		}
	}
	return rows
}

func poolTable(pools api.Pools) [][]string {
	rows := [][]string{{"POOL", "FLEETS", "CALLS", "WAITING", "FREE", "TAKES"}}
	for _, p := range pools {
		rows = append(rows, []string{p.Name, strconv.Itoa(p.Fleets), strconv.Itoa(p.Calls), strconv.Itoa(p.Waiting), strconv.Itoa(p.FreeSlots), p.Takes})
	}
	return rows
}

func notesOn(f api.Fleet) (notes []string) {
	if f.Reason != "" && !f.EjectedAsFull() {
		notes = append(notes, f.Reason)
	}
	notes = append(notes, f.Notes()...)
	if f.Reserved > 0 {
		notes = append(notes, fmt.Sprint(f.Reserved, " reserved"))
	}
	return append(notes, elsewhere(f.Load)...)
}

// elsewhere words those of a fleet's calls that the newest process does not carry.
func elsewhere(load api.Load) []string {
	var notes []string
	if load.InOldProcesses > 0 {
		notes = append(notes, fmt.Sprint(load.InOldProcesses, " in old processes"))
	}
	if load.ViaOtherIngresses > 0 {
		notes = append(notes, fmt.Sprint(load.ViaOtherIngresses, " via other ingresses"))
	}
	return notes
}

// Calls shows the live calls.
func (c *Console) Calls(ctx context.Context) error {
	calls, err := c.Client.Calls(ctx)
	if err != nil {
		return err
	}
	rows := [][]string{{"ID", "FLEET", "CALLER", "AGE", "SILENCE", "BYTES IN", "BYTES OUT", "BOT"}}
	for _, call := range calls {
		rows = append(rows, []string{
			call.ID, cmp.Or(call.Fleet, string(outcome.Held)), history.NameCaller(call.Carrier, call.Caller), wholeSeconds(call.AgeSeconds), wholeSeconds(call.SilenceSeconds),
			strconv.FormatInt(call.BytesIn, 10), strconv.FormatInt(call.BytesOut, 10), call.Bot,
		})
	}
	c.Table(rows)
	return Data(c.Printer, calls)
}

func wholeSeconds(seconds float64) string { return (time.Duration(seconds) * time.Second).String() }
