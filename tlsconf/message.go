package tlsconf

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"strconv"
	"time"
)

// kindOf returns the allowance that an ACME request draws on, if any. The URLs
// are the authority's to choose, so it goes by the payload (RFC 8555, section 7).
func kindOf(req *http.Request) limitKind {
	if req.GetBody == nil {
		return ""
	}
	body, err := req.GetBody()
	if err != nil {
		return ""
	}
	defer body.Close()
	var (
		signed  struct{ Payload string }
		payload map[string]json.RawMessage
	)
	_ = json.NewDecoder(body).Decode(&signed) // a request that only reads has no payload
	text, _ := base64.RawURLEncoding.DecodeString(signed.Payload)
	switch err := json.Unmarshal(text, &payload); {
	case err != nil:
		return ""
	case payload["identifiers"] != nil:
		return newOrders
	case payload["csr"] != nil:
		return newCertificates
	case len(payload) == 0:
		return failedValidations
	}
	return ""
}

type problem struct{ Type, Detail string }

// reply is what we read of the authority's answers.
type reply struct {
	problem
	Challenges []struct {
		URL, Status string
		Error       problem
	}
}

func parseReply(body []byte) (r reply) {
	_ = json.Unmarshal(body, &r) // not every reply is JSON
	return r
}

// problemIn returns the server's own words for a refused request or a failed
// challenge (RFC 8555, sections 6.7 and 8), or nothing.
func problemIn(resp *http.Response, body []byte) string {
	const prefix = "urn:ietf:params:acme:error:"
	r := parseReply(body)
	for _, challenge := range r.Challenges {
		if challenge.Error.Detail != "" {
			return challenge.Error.Detail
		}
	}
	switch {
	case resp.StatusCode < http.StatusBadRequest, r.Type == prefix+"badNonce":
		return ""
	case r.Type == prefix+"externalAccountRequired":
		return "the authority wants external account binding: set CALLGATE_ACME_EAB_KID and CALLGATE_ACME_EAB_KEY"
	case r.Detail != "":
		return r.Detail
	}
	return resp.Status
}

// pauseIn returns how long a refusal asks us to wait, up to a week.
func pauseIn(resp *http.Response) time.Duration {
	if resp.StatusCode < http.StatusBadRequest {
		return 0
	}
	value := resp.Header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 64); err == nil {
		return time.Duration(min(seconds, uint64(week.Seconds()))) * time.Second
	}
	if date, err := http.ParseTime(value); err == nil {
		return min(time.Until(date), week)
	}
	return 0
}

// isShortLived reports whether body is a certificate with less life than any of
// Let's Encrypt's. Renewing those takes more than its weekly limit would allow.
func isShortLived(body []byte) bool {
	block, _ := pem.Decode(body)
	if block == nil {
		return false
	}
	leaf, err := x509.ParseCertificate(block.Bytes)
	return err == nil && leaf.NotAfter.Sub(leaf.NotBefore) < 6*24*time.Hour
}
