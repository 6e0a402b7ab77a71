package discovery

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"

	"callgate/internal/wire/dial"
)

// client asks the name servers, and remembers what it has learnt of them.
type client struct {
	server   string   // host:port; empty for those in resolv.conf
	takesTCP sync.Map // the servers that have answered over it
	origins  sync.Map // for a name as it is listed, the full name that last had its records
}

// asker is askWhole or askLightly.
type asker func(ctx context.Context, server string, query []byte) response

// inquiry carries the questions of one lookup. net.Resolver knows the hosts file, the
// search list and the servers, but hides that an answer was cut short, or that one name
// of the search failed. So it writes each question to a pipe, and we ask it.
type inquiry struct {
	server string
	ask    asker

	mu       sync.Mutex       // the resolver may go on after its caller has given up
	failures map[string]error // by full name; nil for one that was answered
	foundAt  string           // the full name that has records
	cut      string
}

var errNoAnswer = errors.New("no answer in time")

func (c *client) newInquiry(ask asker) *inquiry {
	return &inquiry{server: c.server, ask: ask, failures: map[string]error{}}
}

func (q *inquiry) resolver() *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, server string) (net.Conn, error) {
		theirs, ours := net.Pipe()
		go q.carry(ctx, ours, network, cmp.Or(q.server, server))
		return theirs, nil
	}}
}

func (q *inquiry) carry(ctx context.Context, pipe net.Conn, network, server string) {
	defer pipe.Close()
	query, err := readMessage(pipe)
	if err != nil {
		return
	}
	_, question := parseQuestion(query)
	name := question.Name.String()
	q.note(name, response{err: errNoAnswer})
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var r response
	if network == "tcp" { // resolv.conf says use-vc
		r = exchange(ctx, network, server, query)
	} else {
		r = q.ask(ctx, server, query)
	}
	if ctx.Err() != nil || dial.Timeout(r.err) {
		return
	}
	q.note(name, r)
	if r.err == nil {
		const flags, truncated = 2, 0x02
		r.message[flags] &^= truncated    // or the resolver would ask again
		_ = writeMessage(pipe, r.message) // fails only if it has given up
	}
}

func (q *inquiry) note(name string, r response) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.failures[name] = r.failure()
	if r.records > 0 {
		q.foundAt, q.cut = name, r.cut
	}
}

// finding is the result of a lookup: records, none, or a failure.
type finding struct {
	records []string
	cut     string
	err     error

	foundAt  string
	failures map[string]error
}

// conclude takes what the resolver returned for name.
func (q *inquiry) conclude(name string, records []string, err error) finding {
	q.mu.Lock()
	defer q.mu.Unlock()
	f := finding{records: sorted(records), cut: q.cut, foundAt: q.foundAt, failures: map[string]error{}}
	var first string // in the alphabet, so that a lasting failure reads the same each time
	for full, failure := range q.failures {
		f.failures[full] = nil
		if failure != nil {
			f.failures[full], first = &net.DNSError{Name: name, Err: failure.Error()}, min(cmp.Or(first, full), full)
		}
	}
	if len(records) == 0 && !isAbsence(err) {
		f.err = cmp.Or(f.failures[first], err)
	}
	return f
}

func isAbsence(err error) bool {
	_, otherFamily := errors.AsType[*net.AddrError](err) // from the hosts file
	dns, isDNS := errors.AsType[*net.DNSError](err)
	notFound := isDNS && dns.IsNotFound
	return err == nil || notFound || otherFamily
}

// holdToOrigin judges the findings for a name by the one full name that has its records.
// When that fails, the resolver goes on down the search list, and returns the next
// domain's "no such name", or its wildcard. When any other fails, nothing is lost.
func (c *client) holdToOrigin(name string, findings ...*finding) {
	var origin, foundAt string
	if known, ok := c.origins.Load(name); ok {
		origin, _ = known.(string)
	}
	for _, f := range findings {
		foundAt = cmp.Or(foundAt, f.foundAt)
	}
	origin = cmp.Or(origin, foundAt)
	for _, f := range findings {
		if failure, asked := f.failures[origin]; failure != nil {
			f.records, f.err, foundAt = nil, failure, origin
		} else if asked {
			f.err = nil
		}
	}
	if foundAt != "" && foundAt != name {
		c.origins.Store(name, foundAt)
	}
}
