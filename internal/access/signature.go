package access

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"hash"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const (
	twilioHeader     = "X-Twilio-Signature"
	plivoHeader      = "X-Plivo-Signature-V3"
	plivoNonceHeader = "X-Plivo-Signature-V3-Nonce"
)

// SignAsTwilio adds to header what Twilio sends with a call to u.
func SignAsTwilio(header http.Header, u *url.URL, token string) {
	header.Set(twilioHeader, sign(sha1.New, token, "wss://"+u.Host+u.RequestURI()))
}

// SignAsPlivo adds to header what Plivo sends with a call to u.
func SignAsPlivo(header http.Header, u *url.URL, token, nonce string) {
	header.Set(plivoNonceHeader, nonce)
	header.Set(plivoHeader, sign(sha256.New, token, "https://"+u.Host+u.EscapedPath()+plivoQuery(u.RawQuery)+"."+nonce))
}

// signature holds if a header has the HMAC of one of the texts that a carrier may have signed.
type signature struct {
	header string
	hash   func() hash.Hash
	token  string
	texts  func(*request) []string
}

func twilioSignature(token string) signature {
	return signature{header: twilioHeader, hash: sha1.New, token: token, texts: twilioTexts}
}

func plivoSignature(token string) signature {
	return signature{header: plivoHeader, hash: sha256.New, token: token, texts: plivoTexts}
}

func (s signature) check(r *request) result {
	given := r.Header.Get(s.header)
	if given == "" {
		return absent
	}
	for _, text := range s.texts(r) {
		expected := []byte(sign(s.hash, s.token, text))
		// Plivo sends one for each of an account's tokens.
		for one := range strings.SplitSeq(given, ",") {
			if hmac.Equal([]byte(strings.TrimSpace(one)), expected) {
				return proven
			}
		}
	}
	return wrong
}

func (s signature) explain(r *request) string {
	switch {
	case r.Header.Get(s.header) == "":
		return "the request has no header " + s.header
	case s.header == plivoHeader && r.Header.Get(plivoNonceHeader) == "":
		return "the request has no header " + plivoNonceHeader
	}
	reason := "the signature does not match " + shown("wss://"+r.Host) + r.show(r.path)
	if r.query != "" {
		reason += " with its query" // which may hold a secret
	}
	return reason
}

func sign(hash func() hash.Hash, token, text string) string {
	mac := hmac.New(hash, []byte(token))
	mac.Write([]byte(text))
	return base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

// twilioTexts has no https:// form, or the signature of a webhook would open a call.
func twilioTexts(r *request) []string {
	paths := []string{r.path, r.path + "/"}
	if bare, ok := strings.CutSuffix(r.path, "/"); ok {
		paths[1] = bare
	}
	queries := []string{""}
	if r.query != "" {
		queries = []string{"?" + r.query, sortedPairs(r.query, "", "")}
	}
	var texts []string
	for _, host := range hostForms(r.Host) {
		for _, path := range paths {
			for _, query := range queries {
				texts = append(texts, "wss://"+host+path+query)
			}
		}
	}
	return texts
}

func plivoTexts(r *request) []string {
	nonce := r.Header.Get(plivoNonceHeader)
	if nonce == "" {
		return nil
	}
	var texts []string
	rest := r.path + plivoQuery(r.query) + "." + nonce
	for _, host := range hostForms(r.Host) {
		texts = append(texts, "https://"+host+rest, "wss://"+host+rest)
	}
	return texts
}

func plivoQuery(query string) string {
	if pairs := sortedPairs(query, "=", "&"); pairs != "" {
		return "?" + pairs
	}
	return ""
}

// hostForms returns host as sent, with no port, and with the default one.
func hostForms(host string) []string {
	bare := host
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		bare = host[:colon]
	}
	forms := []string{bare, bare + ":443"}
	if !slices.Contains(forms, host) {
		forms = append(forms, host)
	}
	return forms
}

// sortedPairs decodes a query, and joins its pairs in the order of key and value.
// url.ParseQuery would drop the malformed pairs, and so leave them unsigned.
func sortedPairs(query, within, between string) string {
	values := map[string][]string{}
	for pair := range strings.SplitSeq(query, "&") {
		if key, value, _ := strings.Cut(pair, "="); pair != "" {
			values[unescape(key)] = append(values[unescape(key)], unescape(value))
		}
	}
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(values)) {
		for _, value := range slices.Sorted(slices.Values(values[key])) {
			pairs = append(pairs, key+within+value)
		}
	}
	return strings.Join(pairs, between)
}
