package access

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const (
	twilioHeader         = "X-Twilio-Signature"
	twilioSettingsHeader = "X-Twilio-Webhooks-Signature-Settings"
)

// twilio signs a call's wss:// URL, and a webhook's https:// URL followed by its form.
// So the signature of one never opens the other.
var twilio = &scheme{headers: []string{twilioHeader}, signed: signedByTwilio}

func twilioSignature(token string) signature { return signature{twilio, token} }

// SignAsTwilio adds to header what Twilio sends with a call to u.
func SignAsTwilio(header http.Header, u *url.URL, token string) {
	header.Set(twilioHeader, sign(sha1.New, token, "wss://"+u.Host+u.RequestURI()))
}

func signedByTwilio(r *request) (signedText, error) {
	hash, err := twilioHash(r.Header.Get(twilioSettingsHeader), r.Header.Get(twilioHeader))
	if err != nil {
		return signedText{}, err
	}
	hosts, queries := hostForms(r.host), twilioQueries(r.query)
	if !r.isWebhook {
		return signedText{hash: hash, urls: spellings([]string{"wss://"}, hosts, withAndWithoutSlash(r.path), queries)}, nil
	}
	body, err := twilioBody(r)
	if err != nil {
		return signedText{}, err
	}
	return signedText{hash, spellings([]string{"https://"}, hosts, pathForms(r.path), queries), body}, nil
}

// twilioHash reads a header such as "key=ID,algorithm=HMAC_SHA256". If that names none, the
// signature's length tells.
func twilioHash(settings, signature string) (func() hash.Hash, error) {
	algorithm := "HMAC_SHA1"
	if len(signature) == base64.StdEncoding.EncodedLen(sha256.Size) {
		algorithm = "HMAC_SHA256"
	}
	for _, setting := range items(settings) {
		if name, value, _ := strings.Cut(setting, "="); strings.TrimSpace(name) == "algorithm" {
			algorithm = strings.TrimSpace(value)
		}
	}
	switch strings.ToUpper(algorithm) {
	case "", "HMAC_SHA1":
		return sha1.New, nil
	case "HMAC_SHA256":
		return sha256.New, nil
	}
	return nil, fmt.Errorf("%s names an algorithm other than HMAC_SHA1 and HMAC_SHA256", twilioSettingsHeader)
}

// withAndWithoutSlash allows for the final slash that Twilio may add to a call's URL as it signs.
func withAndWithoutSlash(path string) []string {
	if strings.HasSuffix(path, "//") {
		return []string{path}
	}
	bare := strings.TrimSuffix(path, "/")
	return []string{bare, bare + "/"}
}

// asJavaScript turns Go's escaping of a value into that of encodeURIComponent.
var asJavaScript = strings.NewReplacer("+", "%20", "%21", "!", "%27", "'", "%28", "(", "%29", ")", "%2A", "*")

// twilioQueries returns a query as sent, and in the two other escapings that Twilio's SDK accepts.
func twilioQueries(query string) []string {
	if query == "" {
		return []string{""}
	}
	var pairs []string
	for pair := range strings.SplitSeq(query, "&") {
		key, value, _ := strings.Cut(pair, "=")
		pairs = append(pairs, url.QueryEscape(unescape(key))+"="+url.QueryEscape(unescape(value)))
	}
	return []string{"?" + query, "?" + strings.ReplaceAll(query, "'", "%27"), "?" + asJavaScript.Replace(strings.Join(pairs, "&"))}
}

// twilioBody returns what follows a webhook's URL. A body that is no form is covered by
// its hash in the query.
func twilioBody(r *request) (string, error) {
	if hashes := parseFields(r.query)["bodySHA256"]; hashes != nil {
		sum := sha256.Sum256(r.body)
		if !slices.Equal(hashes, []string{hex.EncodeToString(sum[:])}) {
			return "", errors.New("the body does not match bodySHA256")
		}
		return "", nil
	}
	form, err := r.form()
	return form.join("", "", distinctValues), err
}
