package discovery

import (
	"cmp"
	"context"
	"errors"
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
}

// ask asks every question that entry leads to. If its SRV records cannot be had, the
// targets' addresses are left as they are too.
func ask(ctx context.Context, resolver *net.Resolver, entry fleet.Spec) reply {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	if entry.Lookup == fleet.ByAddress {
		return askAddresses(ctx, resolver, nameOf(entry))
	}
	// With an error there may still be records: those whose targets are valid names.
	_, records, err := resolver.LookupSRV(ctx, "", "", nameOf(entry))
	if len(records) == 0 {
		return reply{err: cmp.Or(err, errors.New("it has no SRV records"))}
	}
	hosts, targets := map[string]bool{}, []string{}
	for _, record := range records {
		// A target of "." says that there is no such service, and is no host name.
		if host, err := fleet.ParseHost(record.Target); err == nil && record.Port != 0 {
			hosts[host], targets = true, append(targets, net.JoinHostPort(host, strconv.Itoa(int(record.Port))))
		}
	}

	var (
		names   = slices.Sorted(maps.Keys(hosts))
		replies = make([]reply, len(names))
		asking  errgroup.Group
	)
	asking.SetLimit(targetsAtOnce)
	for i, host := range names {
		asking.Go(func() error {
			replies[i] = askAddresses(ctx, resolver, host)
			return nil
		})
	}
	_ = asking.Wait() // the errors are in the replies

	all := reply{answers: Answers{typeSRV + nameOf(entry): sorted(targets)}}
	for _, one := range replies {
		maps.Copy(all.answers, one.answers)
		all.err = cmp.Or(all.err, one.err) // the same one each time, so that it is logged once
	}
	return all
}

// askAddresses asks for each family by itself. Asked for both, the resolver hides
// the failure of one, whose fleets would then seem to have left.
func askAddresses(ctx context.Context, resolver *net.Resolver, host string) reply {
	var (
		v4, v6       []string
		errV4, errV6 error
		asking       sync.WaitGroup
	)
	asking.Go(func() { v6, errV6 = askFamily(ctx, resolver, "ip6", host) })
	v4, errV4 = askFamily(ctx, resolver, "ip4", host)
	asking.Wait()

	if len(v4)+len(v6) == 0 {
		// A name server that has lost its data says this too, so it removes no fleet.
		return reply{err: cmp.Or(errV4, errV6, fmt.Errorf("cannot resolve %s: no such host", host))}
	}
	answers := Answers{}
	if errV4 == nil {
		answers[typeA+host] = v4
	}
	if errV6 == nil {
		answers[typeAAAA+host] = v6
	}
	return reply{answers, cmp.Or(errV4, errV6)}
}

// askFamily returns no error if host just has no such address.
func askFamily(ctx context.Context, resolver *net.Resolver, network, host string) ([]string, error) {
	addrs, err := resolver.LookupNetIP(ctx, network, host)
	var (
		dns         *net.DNSError
		otherFamily *net.AddrError // from the hosts file
	)
	notFound := errors.As(err, &dns) && dns.IsNotFound
	if notFound || errors.As(err, &otherFamily) {
		return nil, nil
	}
	records := make([]string, len(addrs))
	for i, addr := range addrs {
		records[i] = addr.Unmap().String()
	}
	return sorted(records), err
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
