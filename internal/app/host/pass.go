package host

import (
	"context"
	"io"
	"net/http"
	"os"
	"time"

	"callgate/balancer"
	"callgate/internal/call/attempt"
	"callgate/internal/wire/httpwire"
	"callgate/internal/wire/listener"
)

// The limits on a request that starts no call.
const (
	maxSilence = time.Minute // with no byte moving either way
	maxPassage = time.Hour
)

// pass streams a request that starts no call to any live worker, and the response back.
func (rt *router) pass(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), maxPassage)
	defer cancel()
	ctx, giveUp := context.WithCancelCause(ctx)
	watchdog := time.AfterFunc(maxSilence, func() { giveUp(os.ErrDeadlineExceeded) })
	defer watchdog.Stop()
	extend := func() {
		if ctx.Err() == nil {
			watchdog.Reset(maxSilence)
			listener.Allow(r, maxSilence+answerTimeout)
		}
	}
	extend()

	if r.ContentLength != 0 {
		// The worker may answer before it has read the body, whose rest is then no request.
		w.Header().Set("Connection", "close")
	}
	body := watched{prompt{r.Body, func() { listener.Allow(r, 0) }}, extend}
	response, refused := rt.askAnyWorker(ctx, httpwire.ForwardRequest(r, rt.Settings.TrustedProxies, body, r.ContentLength))
	if refused != nil {
		answer(w, r, refused)
		return
	}
	defer response.Body.Close()

	httpwire.CopyHeader(w, httpwire.EndToEnd(response.Header))
	w.WriteHeader(response.StatusCode)
	_ = http.NewResponseController(w).Flush() // if this fails, so does the copy
	if _, err := io.Copy(flushing{w}, watched{response.Body, extend}); err != nil {
		panic(http.ErrAbortHandler) // so that half a response does not pass for a whole one
	}
}

func (rt *router) askAnyWorker(ctx context.Context, request *http.Request) (*http.Response, *httpwire.Answer) {
	loop := attempt.Pass(rt.Pool, func(balancer.Target) *http.Request { return request })
	loop.Roster = rt.Roster
	switch try, err := loop.Run(ctx); {
	case err == nil && try.Response != nil:
		return try.Response, nil
	case err == nil:
		return nil, noAnswer(try.Err)
	case ctx.Err() != nil:
		return nil, noAnswer(context.Cause(ctx))
	default:
		return nil, refusal(http.StatusServiceUnavailable, "no_worker")
	}
}

// watched is a reader that tells of its progress.
type watched struct {
	source     io.Reader
	progressed func()
}

func (w watched) Read(p []byte) (int, error) {
	n, err := w.source.Read(p)
	if n > 0 {
		w.progressed()
	}
	return n, err
}

// prompt is a reader that calls late if one read takes longer than [listener.BodyTimeout].
type prompt struct {
	source io.Reader
	late   func()
}

func (p prompt) Read(buffer []byte) (int, error) {
	defer time.AfterFunc(listener.BodyTimeout, p.late).Stop()
	return p.source.Read(buffer)
}

// flushing passes each piece on as it comes, which a stream of events needs.
type flushing struct{ w http.ResponseWriter }

func (f flushing) Write(p []byte) (int, error) {
	n, err := f.w.Write(p)
	if err != nil {
		return n, err
	}
	return n, http.NewResponseController(f.w).Flush()
}
