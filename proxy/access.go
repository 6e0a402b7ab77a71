package proxy

import (
	"net/http"

	"callgate/internal/call/outcome"
)

// admit names c's carrier, and counts c against that carrier's caps until c.release.
func (p *Proxy) admit(w http.ResponseWriter, r *http.Request, c *call) *refusal {
	pass, denied := p.Access.Admit(r, c.Caller, c.pool.Name)
	c.Carrier, c.confined, c.release = pass.Carrier, pass.OnlyItsPool, pass.Release
	if denied == nil {
		return nil
	}
	c.Carrier = denied.Carrier
	w.Header().Set("X-Request-Id", c.ID)
	return &refusal{status: denied.Status, outcome: outcome.OfDenial(denied), reason: denied.Reason, answer: denied.Answer(w.Header())}
}
