package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"callgate/internal/call/live"
	"callgate/internal/printable"
)

const (
	// maxAnswer has room for the list of 100,000 calls.
	maxAnswer  = 64 << 20
	retryPause = 100 * time.Millisecond
	// maxSilence is short, as an upgrade keeps the listener open throughout.
	maxSilence = time.Second
)

// ErrNoAnswer marks a request that got no response, for [errors.Is].
var ErrNoAnswer = errors.New("nothing answers")

// errNoCertificate is a listener that is there, but cannot finish a handshake.
var errNoCertificate = errors.New("has no certificate yet, which CALLGATE_ADMIN_TLS needs: its log says why")

// Client talks to one admin listener. A refusal is an [*Error].
type Client struct {
	URL string // such as http://127.0.0.1:8404
	// Token may be a list, as [Tokens] reads it. Each is tried until one is known.
	Token string
	// TLS, if nil, verifies an https URL against the system's roots.
	TLS *tls.Config
	// HTTP, if nil, is a client that uses no proxy and follows no redirect.
	HTTP *http.Client
	// Timeout limits each request made without HTTP. Zero leaves that to the context.
	Timeout time.Duration
	// Patience is how long to repeat a request that an upgrade may have got in the way of.
	Patience time.Duration
}

// Ping succeeds if the process is serving, whether or not it could take a call.
// It needs no token.
func (c *Client) Ping(ctx context.Context) error {
	_, err := c.once(ctx, http.MethodGet, "/readyz", nil)
	if refusedWith(http.StatusServiceUnavailable, err) || errors.Is(err, errNoCertificate) {
		return nil
	}
	return err
}

// Status returns the state of the whole process.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return fetch[Status](ctx, c, http.MethodGet, "/api/v1/status", nil)
}

// Fleets returns every fleet, in the order configured.
func (c *Client) Fleets(ctx context.Context) ([]Fleet, error) {
	return fetch[[]Fleet](ctx, c, http.MethodGet, "/api/v1/fleets", nil)
}

// Fleet returns one fleet.
func (c *Client) Fleet(ctx context.Context, name string) (Fleet, error) {
	return fetch[Fleet](ctx, c, http.MethodGet, fleetPath(name), nil)
}

// Operate does to a fleet what the verb says, such as "drain".
func (c *Client) Operate(ctx context.Context, name, verb string) (Fleet, error) {
	return fetch[Fleet](ctx, c, http.MethodPost, fleetPath(name)+"/"+verb, nil)
}

// Put adds, updates or renews a fleet.
func (c *Client) Put(ctx context.Context, name string, registration Registration) (Fleet, error) {
	body, err := json.Marshal(registration)
	if err != nil {
		return Fleet{}, err
	}
	return fetch[Fleet](ctx, c, http.MethodPut, fleetPath(name), body)
}

// Add has a fleet probed, and added if it passes.
func (c *Client) Add(ctx context.Context, addition Addition) (Added, error) {
	body, err := json.Marshal(addition)
	if err != nil {
		return Added{}, err
	}
	return fetch[Added](ctx, c, http.MethodPost, "/api/v1/fleets", body)
}

// Remove removes a fleet. Its live calls finish.
func (c *Client) Remove(ctx context.Context, name string) error {
	_, err := c.do(ctx, http.MethodDelete, fleetPath(name), nil)
	return err
}

// Calls returns the live calls, oldest first.
func (c *Client) Calls(ctx context.Context) ([]live.Call, error) {
	return fetch[[]live.Call](ctx, c, http.MethodGet, "/api/v1/calls", nil)
}

// HangUp ends a call.
func (c *Client) HangUp(ctx context.Context, id string) error {
	_, err := c.do(ctx, http.MethodDelete, "/api/v1/calls/"+url.PathEscape(id), nil)
	return err
}

func fleetPath(name string) string { return "/api/v1/fleets/" + url.PathEscape(name) }

func fetch[T any](ctx context.Context, c *Client, method, path string, body []byte) (T, error) {
	var value T
	answer, err := c.do(ctx, method, path, body)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(answer, &value); err != nil {
		return value, fmt.Errorf("%s does not answer as Callgate's admin listener does: %w", printable.Excerpt(c.URL), err)
	}
	return value, nil
}

func (c *Client) do(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	began := time.Now()
	for {
		answer, err := c.once(ctx, method, path, body)
		if err == nil || time.Since(began) >= c.patienceFor(method, err) {
			return answer, err
		}
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(retryPause):
		}
	}
}

func refusedWith(status int, err error) bool {
	refusal, refused := errors.AsType[*Error](err)
	return refused && refusal.Status == status
}

// patienceFor is zero unless a request that failed so has surely changed nothing.
func (c *Client) patienceFor(method string, err error) time.Duration {
	if refusedWith(http.StatusServiceUnavailable, err) {
		return c.Patience
	}
	op, ok := errors.AsType[*net.OpError](err)
	neverSent := ok && op.Op == "dial"
	unansweredRead := method == http.MethodGet && errors.Is(err, ErrNoAnswer)
	if neverSent || unansweredRead {
		return min(c.Patience, maxSilence)
	}
	return 0
}

func (c *Client) once(ctx context.Context, method, path string, body []byte) (answer []byte, err error) {
	tokens := Tokens(c.Token)
	if len(tokens) == 0 {
		tokens = []string{""}
	}
	for _, token := range tokens {
		answer, err = c.send(ctx, method, path, token, body)
		if !refusedWith(http.StatusUnauthorized, err) {
			break
		}
	}
	return answer, err
}

func (c *Client) send(ctx context.Context, method, path, token string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, bytes.NewReader(body))
	if err != nil {
		return nil, c.unanswered(err)
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := c.client().Do(request)
	if err != nil {
		return nil, c.unanswered(err)
	}
	defer func() { _ = response.Body.Close() }()

	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if err != nil {
		return nil, c.unanswered(err)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return answer, nil
	}
	refusal := &Error{Status: response.StatusCode}
	if json.Unmarshal(answer, refusal) != nil || refusal.Message == "" {
		refusal.Message = fmt.Sprintf("%s answered %d, and not as Callgate's admin listener does", printable.Excerpt(c.URL), refusal.Status)
	}
	if bytes.Contains(answer, []byte("HTTP request to an HTTPS server")) { // net/http's words
		refusal.Message = printable.Excerpt(c.URL) + " speaks TLS: set CALLGATE_ADMIN_TLS=true for a command, or write https:// in CALLGATE_REGISTER_WITH"
	}
	refusal.Message = printable.String(refusal.Message)
	return nil, refusal
}

func (c *Client) unanswered(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // it repeats the URL
	}
	// crypto/tls has no exported type for an alert that it receives.
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Error() == "remote error: tls: internal error" {
		return fmt.Errorf("%s %w", printable.Excerpt(c.URL), errNoCertificate)
	}
	if errors.Is(err, http.ErrSchemeMismatch) {
		return fmt.Errorf("%s speaks no TLS: set CALLGATE_ADMIN_TLS=true there and upgrade it, or else unset that for a command, "+
			"or write http:// in CALLGATE_REGISTER_WITH", printable.Excerpt(c.URL))
	}
	return fmt.Errorf("%w at %s: %w", ErrNoAnswer, printable.Excerpt(c.URL), err)
}

func (c *Client) client() *http.Client {
	if c.HTTP != nil {
		return c.HTTP
	}
	return &http.Client{
		Timeout: c.Timeout,
		// A connection that was kept could belong to a process that has been replaced.
		Transport:     &http.Transport{DisableKeepAlives: true, TLSClientConfig: c.TLS},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}
