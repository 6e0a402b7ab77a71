package access

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/crypto/acme"

	"callgate/internal/wire/httpwire"
)

// Cause is why a caller is refused.
type Cause string

// The causes.
const (
	NoMatch            Cause = "no_match"
	MaxCalls           Cause = "max_calls"
	MaxCallsPerAddress Cause = "max_calls_per_address"
)

// Refusal is a caller that may not call.
type Refusal struct {
	Status  int
	Cause   Cause
	Carrier string // set if only a cap stood in the way
	Reason  string // for the operator, never for the caller
}

// Answer returns what the caller is told, which says nothing of why. It adds to header
// what a 401 must have.
func (r *Refusal) Answer(header http.Header) *httpwire.Answer {
	if r.Cause != NoMatch {
		return httpwire.Errorf(r.Status, "at_capacity").Answer()
	}
	if r.Status == http.StatusUnauthorized {
		header["WWW-Authenticate"] = []string{`Basic realm="calls"`}
	}
	return httpwire.Errorf(r.Status, "not_allowed").Answer()
}

// Pass is an admitted call.
type Pass struct {
	// Carrier is the name of the line that it met, if any.
	Carrier string
	// OnlyItsPool says that the line names the pools that it may call.
	OnlyItsPool bool
	// Release stops counting the call. Calling it again does nothing.
	Release func()
}

// Config is what a [Gate] needs.
type Config struct {
	// Read returns the rules afresh, or nil if everyone is admitted.
	Read func() (*Rules, error)
	// Report admits the callers that would be refused, and logs and counts them.
	Report bool
	// NoPools makes every pool= condition hold.
	NoPools bool
	// NoWebhooks, if set, reports that no webhook is passed on. A signature that looks like a
	// webhook's then cannot be one.
	NoWebhooks func() bool
	// TrustedProxies may say which host the caller asked for.
	TrustedProxies []netip.Prefix
	Log            *slog.Logger
	// ShownPath, if set, leaves out what a reason or the log must not have of a path.
	ShownPath func(path string) string
}

// Gate applies the rules. A nil Gate admits everyone.
type Gate struct {
	// Counts outlast a reload, and are shared with other processes in an upgrade.
	Counts Counts

	config   Config
	rules    atomic.Pointer[Rules]
	refusals *prometheus.CounterVec
	// Strangers have a log of their own, so that they cannot hide a carrier's mistake.
	strangers, nearMisses *refusalLog
}

// NewGate reads the rules.
func NewGate(config Config) (*Gate, error) {
	g := &Gate{
		config: config, refusals: newRefusalCounter(),
		strangers: newRefusalLog(config), nearMisses: newRefusalLog(config),
	}
	return g, g.Reload()
}

// Reload reads the rules again. After an error the old ones stay. It ends no call.
func (g *Gate) Reload() error {
	rules, err := g.config.Read()
	if err == nil {
		g.rules.Store(rules)
	}
	return err
}

// Names returns the carriers' names. It is empty if everyone is admitted.
func (g *Gate) Names() []string {
	if rules := g.rules.Load(); rules != nil {
		return rules.Names()
	}
	return nil
}

// Warnings returns the lines that are probably mistakes.
func (g *Gate) Warnings(served Served) []string {
	if rules := g.rules.Load(); rules != nil {
		return rules.Warnings(served)
	}
	return nil
}

// Admit decides on a call from the address caller that meets pool, and counts it against
// its carrier's caps.
func (g *Gate) Admit(r *http.Request, caller, pool string) (Pass, *Refusal) {
	uncounted := Pass{Release: func() {}}
	if g == nil {
		return uncounted, nil
	}
	req := g.newRequest(r, caller, pool)
	met, refusal := g.identify(req)
	if met == nil {
		return uncounted, refusal
	}
	a := accountOf(met.name, req.caller)
	if exceeded := g.Counts.take(a, met.caps, g.config.Report); exceeded != "" {
		reason := fmt.Sprintf("%s: max-calls=%d is reached", met.name, met.caps.calls)
		if exceeded == MaxCallsPerAddress {
			reason = fmt.Sprintf("%s: max-calls-per-address=%d is reached for %s", met.name, met.caps.perAddress, req.caller)
		}
		full := &Refusal{Status: http.StatusTooManyRequests, Cause: exceeded, Carrier: met.name, Reason: reason}
		if refusal := g.refuse(req, full, g.nearMisses); refusal != nil {
			return uncounted, refusal
		}
	}
	return Pass{Carrier: met.name, OnlyItsPool: met.namesPools, Release: sync.OnceFunc(func() { g.Counts.release(a) })}, nil
}

// Check decides on a request that starts no call, such as a webhook, and so counts against
// no cap. It returns the name of the line that was met, if any. Only a request that
// [IsSigned] needs its body.
func (g *Gate) Check(r *http.Request, caller, pool string, body []byte) (carrier string, refused *Refusal) {
	if g == nil {
		return "", nil
	}
	req := g.newRequest(r, caller, pool)
	req.isWebhook, req.body = true, body
	met, refusal := g.identify(req)
	if met == nil {
		return "", refusal
	}
	return met.name, nil
}

// identify returns neither if the caller is admitted without meeting a line.
func (g *Gate) identify(req *request) (*line, *Refusal) {
	rules := g.rules.Load()
	if rules == nil {
		return nil, nil
	}
	if met := rules.match(req); met != nil {
		return met, nil
	}
	reason, near := rules.explain(req)
	refusal, log := &Refusal{Status: http.StatusForbidden, Cause: NoMatch, Reason: reason}, g.strangers
	if rules.hasBasic {
		refusal.Status = http.StatusUnauthorized
	}
	if near {
		log = g.nearMisses
	}
	return nil, g.refuse(req, refusal, log)
}

// refuse counts and logs a refusal, and returns it if it is to be enforced.
func (g *Gate) refuse(req *request, refusal *Refusal, log *refusalLog) *Refusal {
	log.write(req, refusal)
	if g.config.Report {
		g.refusals.WithLabelValues(string(refusal.Cause), modeReport).Inc()
		return nil
	}
	g.refusals.WithLabelValues(string(refusal.Cause), modeEnforce).Inc()
	return refusal
}

// AskForCertificates returns config changed to ask callers for a certificate whenever
// some line needs one. A caller that has none still completes the handshake.
func (g *Gate) AskForCertificates(config *tls.Config) *tls.Config {
	asking := config.Clone()
	asking.ClientAuth = tls.RequestClientCert
	// Its own ticket keys, or a session from before a reload would resume with no certificate.
	asking.WrapSession, asking.UnwrapSession = asking.EncryptTicket, asking.DecryptTicket
	config = config.Clone()
	config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if rules := g.rules.Load(); rules != nil && rules.hasClientCA && !slices.Contains(hello.SupportedProtos, acme.ALPNProto) {
			return asking, nil
		}
		return nil, nil
	}
	return config
}
