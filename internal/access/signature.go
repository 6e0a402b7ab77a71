package access

import (
	"crypto/hmac"
	"encoding/base64"
	"fmt"
	"hash"
	"io"
	"maps"
	"mime"
	"net"
	"net/http"
	"slices"
	"strings"
)

// maxFormFields bounds the work of sorting a form whose sender is not yet known.
const maxFormFields = 1000

// A scheme is one carrier's way to sign. Its error is the reason for the operator.
type scheme struct {
	headers []string // any of which may have the signature
	signed  func(*request) (signedText, error)
}

// signedText is what a carrier may have signed: one of the URLs, and then the rest.
type signedText struct {
	hash func() hash.Hash
	urls []string
	rest string
}

// signature holds if the request was signed with the token.
type signature struct {
	scheme *scheme
	token  string
}

// IsSigned reports whether r claims to have a carrier's signature. That covers the body,
// which [Gate.Check] then needs.
func IsSigned(r *http.Request) bool {
	return len(twilio.given(r))+len(plivo.given(r)) > 0
}

// given returns the signatures in r. Plivo sends one for each of an account's tokens.
func (s *scheme) given(r *http.Request) (all []string) {
	for _, name := range s.headers {
		all = append(all, items(r.Header.Get(name))...)
	}
	return all
}

func (s signature) check(r *request) result {
	given := s.scheme.given(r.Request)
	if len(given) == 0 {
		return absent
	}
	text := r.signedBy(s.scheme)
	for _, url := range text.urls {
		expected := []byte(sign(text.hash, s.token, url, text.rest))
		if slices.ContainsFunc(given, func(one string) bool { return hmac.Equal([]byte(one), expected) }) {
			return proven
		}
	}
	return wrong
}

// signedBy works the text out once, however many lines have a token. It has no URL if
// no signature could be right.
func (r *request) signedBy(s *scheme) signedText {
	text, known := r.signed[s]
	if !known {
		text, _ = s.signed(r) // explain gives the error
		if r.signed == nil {
			r.signed = map[*scheme]signedText{}
		}
		r.signed[s] = text
	}
	return text
}

func (s signature) explain(r *request) string {
	if len(s.scheme.given(r.Request)) == 0 {
		return "the request has no header " + s.scheme.headers[0]
	}
	if _, err := s.scheme.signed(r); err != nil {
		return err.Error()
	}
	protocol := "wss://"
	if r.isWebhook {
		protocol = "https://"
	}
	reason := "the signature does not match " + shown(protocol+r.host) + r.show(r.path)
	switch { // either may hold a secret
	case r.query != "" && len(r.body) > 0:
		reason += " with its query and body"
	case r.query != "":
		reason += " with its query"
	case len(r.body) > 0:
		reason += " with its body"
	}
	return reason
}

func sign(hash func() hash.Hash, token string, parts ...string) string {
	mac := hmac.New(hash, []byte(token))
	for _, part := range parts {
		_, _ = io.WriteString(mac, part) // a hash never fails
	}
	return base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

// spellings returns each URL that one choice for each part makes.
func spellings(parts ...[]string) []string {
	urls := []string{""}
	for _, choices := range parts {
		var longer []string
		for _, start := range urls {
			for _, choice := range choices {
				longer = append(longer, start+choice)
			}
		}
		slices.Sort(longer)
		urls = slices.Compact(longer)
	}
	return urls
}

// hostForms returns host as sent, with no port, and with the default one.
func hostForms(host string) []string {
	bare := host
	if _, port, err := net.SplitHostPort(host); err == nil {
		bare = strings.TrimSuffix(host, ":"+port)
	}
	return []string{host, bare, bare + ":443", strings.ToLower(bare)}
}

// pathForms allows for a URL with no path, which a carrier signs as it is and sends as /.
func pathForms(path string) []string {
	if path == "/" {
		return []string{path, ""}
	}
	return []string{path}
}

// fields are the decoded pairs of a query or a form, with each key's values in order.
type fields map[string][]string

// parseFields keeps the malformed pairs, which url.ParseQuery would drop and so leave unsigned.
func parseFields(encoded string) fields {
	all := fields{}
	for pair := range strings.SplitSeq(encoded, "&") {
		if key, value, _ := strings.Cut(pair, "="); pair != "" {
			key = unescape(key)
			all[key] = append(all[key], unescape(value))
		}
	}
	return all
}

// join returns the pairs in the order of their keys. Of each key it has the values that pick returns.
func (f fields) join(within, between string, pick func([]string) []string) string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(f)) {
		for _, value := range pick(f[key]) {
			pairs = append(pairs, key+within+value)
		}
	}
	return strings.Join(pairs, between)
}

func allValues(values []string) []string      { return slices.Sorted(slices.Values(values)) }
func distinctValues(values []string) []string { return slices.Compact(allValues(values)) }
func firstValue(values []string) []string     { return values[:1] }

// form returns the fields of the body. Any other kind of body is an error, as a
// signature over fields would not cover it.
func (r *request) form() (fields, error) {
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	switch encoded := string(r.body); {
	case encoded == "":
		return nil, nil
	case mediaType != "application/x-www-form-urlencoded":
		return nil, fmt.Errorf("the signature does not cover a body of the type %q", shown(mediaType))
	case strings.Count(encoded, "&") >= maxFormFields:
		return nil, fmt.Errorf("the form has more than the limit of %d fields", maxFormFields)
	default:
		return parseFields(encoded), nil
	}
}
