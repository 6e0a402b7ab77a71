package host

import (
	"bytes"
	"io"
	"net/http"

	"callgate/internal/access"
	"callgate/internal/call/outcome"
	"callgate/internal/wire/httpwire"
)

// admitCall serves a POST that starts a call, if its caller may call. The body of one
// who may not is never held.
func (rt *router) admitCall(w http.ResponseWriter, r *http.Request, s callRoute) {
	pass, denied := rt.Access.Admit(r, httpwire.Caller(r, rt.Settings.TrustedProxies), "")
	if denied != nil {
		outcome.OfDenial(denied).Counter(rt.Metrics, s.route).Inc()
		deny(w, r, denied)
		return
	}
	defer pass.Release()
	rt.startCall(w, r, s, pass.Carrier)
}

// admitOther passes on a request that starts no call. Anyone may send one that only
// reads, as probes and browsers' preflights carry no credentials.
func (rt *router) admitOther(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions {
		rt.pass(w, r)
		return
	}
	var body []byte
	if rt.Settings.HasCarriers() && access.IsSigned(r) { // a webhook, whose signature covers its body
		content, release, refused := rt.bodies.Read(w, r)
		defer release()
		if refused != nil {
			answer(w, r, refused)
			return
		}
		body, r = content, r.WithContext(r.Context())
		r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	}
	if _, denied := rt.Access.Check(r, httpwire.Caller(r, rt.Settings.TrustedProxies), "", body); denied != nil {
		deny(w, r, denied)
		return
	}
	rt.pass(w, r)
}

func deny(w http.ResponseWriter, r *http.Request, denied *access.Refusal) {
	w.Header().Set("Connection", "close") // the body has not been read
	answer(w, r, denied.Answer(w.Header()))
}
