package access

import (
	"crypto/sha256"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

const (
	plivoHeader      = "X-Plivo-Signature-V3"
	plivoMainHeader  = "X-Plivo-Signature-Ma-V3" // by the main account's token, also on a subaccount's call
	plivoNonceHeader = "X-Plivo-Signature-V3-Nonce"
)

// plivo signs a URL, any form, a dot and a nonce. A call's URL has wss:// or, in the older
// form, http://. A webhook's has https://, so the signature of one never opens the other.
var plivo = &scheme{headers: []string{plivoHeader, plivoMainHeader}, signed: signedByPlivo}

func plivoSignature(token string) signature { return signature{plivo, token} }

// SignAsPlivo adds to header what Plivo sends with a call to u, in the newer form.
func SignAsPlivo(header http.Header, u *url.URL, token, nonce string) {
	signed := "wss://" + u.Host + u.Path + plivoQuery(parseFields(u.RawQuery), firstValue)
	header.Set(plivoNonceHeader, nonce)
	header.Set(plivoHeader, sign(sha256.New, token, signed, "."+nonce))
}

func signedByPlivo(r *request) (signedText, error) {
	nonce := r.Header.Get(plivoNonceHeader)
	switch {
	case nonce == "":
		return signedText{}, errors.New("the request has no header " + plivoNonceHeader)
	case strings.Contains(nonce, "."): // or the end of a signed path could be moved into it
		return signedText{}, errors.New("the header " + plivoNonceHeader + " has a dot, which Plivo's never has")
	}
	hosts, paths, query := hostForms(r.host), plivoPaths(r.path), parseFields(r.query)
	queries := []string{plivoQuery(query, firstValue), plivoQuery(query, allValues)}
	if !r.isWebhook {
		urls := slices.Concat(
			spellings([]string{"wss://"}, hosts, paths, queries),
			spellings([]string{"http://"}, hosts, paths, append(queries, "?"+r.query, "")), // whose query may be as sent, or left out
		)
		if r.noWebhooks { // as the load test of commit b06c4c7 signs
			urls = append(urls, spellings([]string{"https://"}, hosts, []string{r.path}, []string{plivoQuery(query, allValues)})...)
		}
		return signedText{sha256.New, urls, "." + nonce}, nil
	}

	form, err := r.form()
	if err != nil {
		return signedText{}, err
	}
	var beforeForm string
	switch {
	case len(form) > 0 && len(query) > 0:
		beforeForm = "."
	case len(form) > 0:
		beforeForm = "?"
	}
	urls := spellings([]string{"https://"}, hosts, paths, queries)
	return signedText{sha256.New, urls, beforeForm + form.join("", "", allValues) + "." + nonce}, nil
}

// needlessEscape is that of a letter, a digit or - . _, by which a path could miss its pool's route.
var needlessEscape = regexp.MustCompile(`(?i)%(2[de]|3[0-9]|[46][1-9a-f]|[57][0-9a]|5f)`)

// plivoPaths returns a path as sent, and decoded unless that is how another URL is written.
func plivoPaths(path string) []string {
	decoded, err := url.PathUnescape(path)
	again, notEscaped := url.PathUnescape(decoded)
	hasEscape := notEscaped == nil && again != decoded
	hasNewDelimiter := strings.Contains(decoded, "?") || strings.Count(decoded, "/") != strings.Count(path, "/")
	if err != nil || hasEscape || hasNewDelimiter || needlessEscape.MatchString(path) {
		return []string{path}
	}
	return append(pathForms(path), decoded)
}

func plivoQuery(query fields, pick func([]string) []string) string {
	if len(query) == 0 {
		return ""
	}
	return "?" + query.join("=", "&", pick)
}
