package tlsconf

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"
)

// authority is one domain's way to the ACME server. autocert renews on timers of
// its own, so this is the only place where the server's limits can be kept. It also
// remembers what last went wrong, which autocert drops: a failed validation comes
// back from it as "no viable challenge type found", and a failed renewal not at all.
type authority struct {
	// ctx is Run's. autocert's renewals cannot be stopped, but their requests can.
	ctx       context.Context
	transport http.RoundTripper
	limits    *limits
	domain    string

	mu          sync.Mutex
	lastTrouble string
	// The latest charges, whose outcome comes in a later reply.
	challengeURL            string
	validation, certificate int64
}

// RoundTrip reads the whole reply, up to 1 MiB and for up to 30 s.
func (a *authority) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithTimeout(a.ctx, 30*time.Second)
	defer cancel()
	kind := kindOf(req)
	id, err := a.admit(ctx, kind, req.URL.String())
	if err != nil {
		a.note(err.Error())
		return nil, err
	}
	resp, err := a.transport.RoundTrip(req.WithContext(ctx))
	if err != nil {
		a.note(err.Error())
		return nil, err
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	_ = resp.Body.Close()
	if err != nil {
		a.note(err.Error())
		return nil, err
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))

	trouble := excerpt(problemIn(resp, body))
	a.note(trouble)
	if id != 0 && resp.StatusCode >= http.StatusBadRequest {
		a.limits.recordOutcome(ctx, id, true, "")
	}
	if pause := pauseIn(resp); pause > 0 {
		c := charge{Kind: retryAfter, Until: time.Now().Add(pause), Cause: trouble}
		if kind != "" && resp.StatusCode == http.StatusTooManyRequests {
			c.Domain = a.domain // one name's limit must not stop the others' renewals
		}
		a.limits.add(ctx, c)
	}
	a.refundFrom(ctx, body)
	return resp, nil
}

// canOrder fails if an order could not be seen through within the limits.
func (a *authority) canOrder(ctx context.Context) error {
	return a.limits.check(ctx, a.domain, newOrders, failedValidations, failuresInARow, newCertificates)
}

// admit charges a request to its allowance, if it has one, and returns the charge.
func (a *authority) admit(ctx context.Context, kind limitKind, url string) (id int64, err error) {
	c := charge{Kind: kind, Domain: a.domain}
	switch kind {
	case "":
		return 0, a.limits.check(ctx, a.domain)
	case newOrders:
		c.Domain, err = "", a.canOrder(ctx)
	default:
		err = a.limits.check(ctx, a.domain, kind)
	}
	if err != nil {
		return 0, err
	}
	_, period, _ := kind.allowance()
	c.Until = time.Now().Add(period)
	id = a.limits.add(ctx, c)
	if kind == failedValidations {
		a.limits.beginValidation(ctx, a.domain)
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	switch kind {
	case failedValidations:
		a.validation, a.challengeURL = id, url
	case newCertificates:
		a.certificate = id
	}
	return id, nil
}

// refundFrom refunds a validation that has passed, and a certificate that does not count.
func (a *authority) refundFrom(ctx context.Context, body []byte) {
	a.mu.Lock()
	url, validation, certificate := a.challengeURL, a.validation, a.certificate
	a.mu.Unlock()
	for _, challenge := range parseReply(body).Challenges {
		decided := challenge.Status == "valid" || challenge.Status == "invalid"
		if challenge.URL == url && decided {
			a.limits.recordOutcome(ctx, validation, challenge.Status == "valid", excerpt(challenge.Error.Detail))
		}
		if challenge.URL == url && challenge.Status == "valid" {
			a.limits.passValidation(ctx, a.domain)
		}
	}
	if isShortLived(body) {
		a.limits.recordOutcome(ctx, certificate, true, "")
	}
}

func excerpt(text string) string { return strings.ToValidUTF8(text[:min(len(text), 700)], "") }

func (a *authority) note(trouble string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if trouble != "" {
		a.lastTrouble = trouble
	}
}

func (a *authority) forget() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lastTrouble = ""
}

func (a *authority) trouble() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.lastTrouble
}

func (a *authority) hasValidated() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.validation != 0
}
