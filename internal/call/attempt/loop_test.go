package attempt

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/balancer"
)

const switching = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n\r\n"

func response(status int, body string) string {
	return fmt.Sprintf("HTTP/1.1 %d X\r\nContent-Length: %d\r\n\r\n%s", status, len(body), body)
}

// script is how a fleet meets every request. The zero value closes without an answer.
type script struct {
	dialErr error
	delay   time.Duration
	reply   string
}

// scripted is a fleet at the other end of a pipe.
type scripted struct {
	script
	open atomic.Int32 // connections that the loop has not closed
}

func (f *scripted) Dial(context.Context) (net.Conn, error) {
	if f.dialErr != nil {
		return nil, f.dialErr
	}
	ours, theirs := net.Pipe()
	f.open.Add(1)
	go func() {
		defer f.open.Add(-1)
		defer theirs.Close()
		if _, err := http.ReadRequest(bufio.NewReader(theirs)); err != nil || f.reply == "" {
			return
		}
		replying := time.AfterFunc(f.delay, func() { _, _ = io.WriteString(theirs, f.reply) })
		defer replying.Stop()
		_, _ = io.Copy(io.Discard, theirs)
	}()
	return ours, nil
}

// newPool returns idle fleets of one worker, which a slot is taken on in the order given.
func newPool(scripts ...script) (*balancer.Pool, []*scripted) {
	var (
		targets []balancer.Target
		fleets  []*scripted
	)
	for i, s := range scripts {
		fleets = append(fleets, &scripted{script: s})
		name := fmt.Sprint("fleet", i+1)
		targets = append(targets, balancer.Target{Name: name, URL: "http://" + name, Cap: 1, State: balancer.Ready, Dialer: fleets[i]})
	}
	pool := &balancer.Pool{}
	for _, f := range pool.Configure(targets, nil) {
		passProbe(f)
	}
	return pool, fleets
}

func passProbe(f *balancer.Fleet) {
	f.BeginProbe()
	f.EndProbe(balancer.Finding{Health: balancer.Health{Up: true, Counts: true}, Passed: true, Reported: true, Available: 1})
}

func anUpgrade() Request {
	return Upgrade("bot", func(balancer.Target) []byte { return []byte("GET /ws/bot HTTP/1.1\r\nHost: fleet\r\n\r\n") })
}

func aPost() Request {
	return Post("attach", func(balancer.Target) *http.Request {
		return &http.Request{Method: http.MethodPost, Host: "fleet", URL: &url.URL{Path: "/attach"}}
	})
}

func results(l *Loop) (all []Result) {
	for _, try := range l.Tries {
		all = append(all, try.Result)
	}
	return all
}

func TestOnlyASafeRequestIsSentAgain(t *testing.T) {
	twice := func(r Result) []Result { return []Result{r, r} }
	once := func(r Result) []Result { return []Result{r} }
	for name, c := range map[string]struct {
		fleet         script
		upgrade, post []Result
	}{
		"refused connection": {script{dialErr: syscall.ECONNREFUSED}, twice(NotSent), twice(NotSent)},
		"429 at_capacity":    {script{reply: response(429, `{"error":"at_capacity"}`)}, twice(Full), twice(Full)},
		"bare 429":           {script{reply: response(429, "Too Many Requests")}, twice(Full), once(Errored)},
		"closed":             {script{}, twice(NoResponse), once(NoResponse)},
		"slow":               {script{reply: switching, delay: time.Hour}, twice(TimedOut), once(TimedOut)},
		"500 at_capacity":    {script{reply: response(500, "at_capacity")}, once(Errored), once(Errored)},
		"404":                {script{reply: response(404, "")}, once(Declined), once(Declined)},
		"200":                {script{reply: response(200, "")}, once(Declined), once(Accepted)},
		"101":                {script{reply: switching}, once(Accepted), once(Garbled)},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				run := func(source func(*balancer.Pool) Source, request Request) []Result {
					pool, fleets := newPool(c.fleet, c.fleet)
					var reported []*Try
					loop := &Loop{
						Policy: Policy{Retries: 5, RetryFull: true, ResponseTimeout: time.Second},
						Source: source(pool), Request: request,
						Observe: func(try *Try) { reported = append(reported, try) },
					}
					if try, err := loop.Run(t.Context()); err == nil && try.Link != nil {
						assert.Equal(t, 1, pool.Held())
						try.Link.Close()
					}
					synctest.Wait()
					assert.Equal(t, loop.Tries, reported, "each try is reported once")
					assert.Zero(t, pool.Held())
					assert.Zero(t, fleets[0].open.Load()+fleets[1].open.Load())
					return results(loop)
				}
				assert.Equal(t, c.upgrade, run(Slots, anUpgrade()))
				assert.Equal(t, c.post, run(Slots, aPost()))
				assert.Equal(t, c.post, run(func(p *balancer.Pool) Source { return Reservations(p, time.Minute) }, aPost()))
			})
		})
	}
}

func TestPolicyBoundsTheTries(t *testing.T) {
	full := script{reply: response(429, "")}
	pool, _ := newPool(full, full, full, full)
	loop := &Loop{Policy: Policy{Retries: 3}, Source: Slots(pool), Request: anUpgrade()}
	try, err := loop.Run(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []*Try{try}, loop.Tries, "a 429 is final unless the policy says otherwise")

	loop = &Loop{Policy: Policy{Retries: 1, RetryFull: true}, Source: Slots(pool), Request: anUpgrade()}
	_, err = loop.Run(t.Context())
	assert.ErrorIs(t, err, balancer.ErrNoFleet)
	assert.Len(t, loop.Tries, 2)
}

func TestOurOwnShortageBlamesNoFleet(t *testing.T) {
	pool, _ := newPool(script{dialErr: syscall.EMFILE}, script{dialErr: syscall.ECONNREFUSED})
	loop := &Loop{Policy: Policy{Retries: 1}, Source: Slots(pool), Request: aPost()}
	_, _ = loop.Run(t.Context())
	require.Len(t, loop.Tries, 2)
	assert.False(t, loop.Tries[0].Unanswered())
	assert.True(t, loop.Tries[1].Unanswered())
}

func TestCallerWhoLeavesEndsAnUpgradeButNotAPost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run := func(request Request) []Result {
			slow := script{reply: response(429, "at_capacity"), delay: time.Minute}
			pool, _ := newPool(slow, slow)
			ctx, leave := context.WithCancel(t.Context())
			time.AfterFunc(time.Second, leave)
			loop := &Loop{Policy: Policy{Retries: 1, RetryFull: true}, Source: Slots(pool), Request: request}
			_, err := loop.Run(ctx)
			assert.ErrorIs(t, err, context.Canceled)
			assert.Zero(t, pool.Held())
			return results(loop)
		}
		assert.Equal(t, []Result{Abandoned}, run(anUpgrade()))
		assert.Equal(t, []Result{Full}, run(aPost()))
	})
}
