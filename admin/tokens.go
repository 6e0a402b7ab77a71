package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"

	"callgate/internal/adminapi/api"
	"callgate/internal/adminapi/rest"
	"callgate/internal/config"
	"callgate/internal/wire/httpwire"
)

// scope is what the tokens of one setting open. Each names the little that it allows,
// so a route that is added later is closed to it.
type scope struct {
	setting, opens string
	// admit returns the request as the route is to get it, or nil.
	admit func(*http.Request) *http.Request
}

// token is kept as a digest, so that the time a comparison takes does not give away
// its length either.
type token struct {
	digest [sha256.Size]byte
	scope  scope
}

// tokens has the widest scope first.
type tokens []token

func newTokens(s *config.Settings) (all tokens) {
	add := func(setting string, scope scope) {
		for _, text := range api.Tokens(setting) {
			all = append(all, token{sha256.Sum256([]byte(text)), scope})
		}
	}
	add(s.AdminToken, scope{"ADMIN_TOKEN", "everything", func(r *http.Request) *http.Request { return r }})
	add(s.AdminReadToken, scope{"ADMIN_READ_TOKEN", "only GET", admitReading})
	add(s.AdminPickToken, scope{"ADMIN_PICK_TOKEN", "only " + registryPrefix, admitRegistry})
	add(s.AdminRegisterToken, scope{"ADMIN_REGISTER_TOKEN", "only a host's own registration", rest.AsRegistrant})
	return all
}

func admitReading(r *http.Request) *http.Request {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return nil
	}
	return r
}

func admitRegistry(r *http.Request) *http.Request {
	if !strings.HasPrefix(r.URL.Path, registryPrefix) {
		return nil
	}
	return r
}

func (all tokens) authorize(w http.ResponseWriter, r *http.Request) (*http.Request, error) {
	given := sha256.Sum256([]byte(presented(r)))
	var refusal error
	for _, t := range all {
		if subtle.ConstantTimeCompare(given[:], t.digest[:]) != 1 {
			continue
		}
		if admitted := t.scope.admit(r); admitted != nil {
			return admitted, nil
		}
		refusal = httpwire.Errorf(http.StatusForbidden, "this is CALLGATE_%s, which opens %s: use CALLGATE_ADMIN_TOKEN", t.scope.setting, t.scope.opens)
	}
	if refusal != nil {
		return nil, refusal
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="Callgate", charset="UTF-8"`)
	return nil, httpwire.Errorf(http.StatusUnauthorized, "the token is missing or wrong: send CALLGATE_ADMIN_TOKEN as a Bearer token or as the Basic password")
}

func presented(r *http.Request) string {
	if scheme, value, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(value)
	}
	_, password, _ := r.BasicAuth()
	return password
}
