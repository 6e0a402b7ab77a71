package discovery

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"callgate/internal/fleet"
	"callgate/internal/wire/dial"
)

const (
	// lookupTimeout lets the resolver get to a second name server.
	lookupTimeout = 12 * time.Second
	// targetsAtOnce bounds the lookups for the targets of one SRV name.
	targetsAtOnce = 16
)

// reply is what one round of questions about an entry brought.
type reply struct {
	answers Answers // without the questions that failed
	err     error   // of one that did
	cut     string  // why an answer may lack records
}

// ask asks every question that entry leads to. If its SRV records cannot be had, the
// targets' addresses are left as they are too.
func (c *client) ask(ctx context.Context, entry fleet.Spec) reply {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	name := nameOf(entry)
	if entry.Lookup == fleet.ByAddress {
		return c.askAddresses(ctx, c.askWhole, name)
	}
	service := c.askService(ctx, name)
	if len(service.records) == 0 {
		return withoutRecords(name, service.err)
	}

	all := reply{answers: Answers{typeSRV + name: service.records, typeEmpty + name: nil}, cut: service.cut}
	var (
		hosts   = slices.Sorted(maps.Keys(maps.Collect(all.answers.hosts(entry))))
		replies = make([]reply, len(hosts))
		asking  errgroup.Group
	)
	asking.SetLimit(targetsAtOnce)
	for i, host := range hosts {
		asking.Go(func() error {
			replies[i] = c.askAddresses(ctx, c.askLightly, host)
			return nil
		})
	}
	_ = asking.Wait() // the errors are in the replies

	for _, one := range replies {
		maps.Copy(all.answers, one.answers)
		all.err = cmp.Or(all.err, one.err) // the same one each time, so that it is logged once
		all.cut = cmp.Or(all.cut, one.cut)
	}
	return all
}

// withoutRecords is the reply for a name that failed, or is empty. A name server that has
// lost its data says that too, so it removes no fleet.
func withoutRecords(name string, failure error) reply {
	if failure != nil {
		return reply{err: failure}
	}
	return reply{answers: Answers{typeEmpty + name: {name}}, err: fmt.Errorf("cannot resolve %s: no such host", name)}
}

func (c *client) askService(ctx context.Context, name string) finding {
	q := c.newInquiry(c.askWhole)
	// With an error there may still be records: those whose targets are valid names.
	_, records, err := q.resolver().LookupSRV(ctx, "", "", name)
	var targets []string
	for _, record := range records {
		// A target of "." says that there is no such service, and is no host name.
		if host, err := fleet.ParseHost(record.Target); err == nil && record.Port != 0 {
			targets = append(targets, net.JoinHostPort(host, strconv.Itoa(int(record.Port))))
		}
	}
	found := q.conclude(name, targets, err)
	c.holdToOrigin(name, &found)
	return found
}

// askAddresses asks for each family by itself. Asked for both, the resolver hides
// the failure of one, whose fleets would then seem to have left.
func (c *client) askAddresses(ctx context.Context, ask asker, host string) reply {
	var (
		v4, v6 finding
		asking sync.WaitGroup
	)
	asking.Go(func() { v6 = c.askFamily(ctx, ask, "ip6", host) })
	v4 = c.askFamily(ctx, ask, "ip4", host)
	asking.Wait()
	c.holdToOrigin(host, &v4, &v6)

	if len(v4.records)+len(v6.records) == 0 {
		return withoutRecords(host, cmp.Or(v4.err, v6.err))
	}
	answers := Answers{typeEmpty + host: nil}
	if v4.err == nil {
		answers[typeA+host] = v4.records
	}
	if v6.err == nil {
		answers[typeAAAA+host] = v6.records
	}
	return reply{answers, cmp.Or(v4.err, v6.err), cmp.Or(v4.cut, v6.cut)}
}

func (c *client) askFamily(ctx context.Context, ask asker, network, host string) finding {
	q := c.newInquiry(ask)
	addrs, err := q.resolver().LookupNetIP(ctx, network, host)
	records := make([]string, len(addrs))
	for i, addr := range addrs {
		records[i] = addr.Unmap().String()
	}
	return q.conclude(host, records, err)
}

func sorted(records []string) []string {
	slices.Sort(records)
	return slices.Compact(records)
}

// accept lays the reply for one entry of list over last, unless that would exceed the
// limit on fleets. It also says what went wrong, if anything.
func accept(list []fleet.Spec, entry fleet.Spec, got reply, last Answers) (_ Answers, problem string) {
	next := got.answers.Over(last)
	if total := next.count(list...); total > fleet.MaxListed && total > last.count(list...) {
		return last, fmt.Sprintf("the answer is refused: its %d addresses would make %d fleets, more than the limit of %d",
			next.count(entry), total, fleet.MaxListed)
	}
	if got.err != nil {
		problem = dial.Reason(got.err)
	}
	return next, problem
}
