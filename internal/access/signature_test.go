package access

import (
	"crypto/sha1"
	"crypto/sha256"
	"hash"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The signatures here and in testdata were computed with this token and nonce by the carriers' own
// Node SDKs: twilio 6.3.1 and plivo 4.79.0.
const (
	sdkToken = "0123456789abcdef0123456789abcdef"
	sdkNonce = "12345678901234567890"

	twilioPlain  = "Vz6tkGzI4M6PfrKWFwNqg8W7vLI="                 // wss://calls.test/ws/bot
	twilioQuery  = "X2rfuALZrSyo2RKU2aA9wPD3/2E="                 // wss://calls.test/ws/bot?b=2&a=x%20y
	plivoWebhook = "lhST9FaNvxlg2+UVgKXw9I0l6SCvqpMsfdbN9IxrSsE=" // https://calls.test/ws/bot
	plivoNewer   = "TVJ0EYZK8PobV61mPnFnlysB5K46XOOGUiia26USrrM=" // wss://calls.test/ws/bot
	plivoOlder   = "pbPPvvCcB7uvyxlUKWMj1JuSSEDZBnlnmUgeYnwgg5M=" // http://calls.test/ws/bot
)

type signedCase struct {
	name, host, target, signature string
	admitted                      bool
}

func TestTwilioSignatures(t *testing.T) {
	g := newTestGate(t, "twilio twilio-token="+sdkToken)
	for _, c := range []signedCase{
		{"as sent", "calls.test", "/ws/bot", twilioPlain, true},
		{"signed without the port", "calls.test:8443", "/ws/bot", twilioPlain, true},
		{"signed without the slash", "calls.test", "/ws/bot/", twilioPlain, true},
		{"signed with a slash", "calls.test", "/ws/bot", "4ZYjAL8afAaNck0gAgm822rVFrM=", true},
		{"signed with :443", "calls.test", "/ws/bot", "FZP1i7OFzfnQovP0gz5vVWYk/9g=", true},
		{"signed with its port", "calls.test:8443", "/ws/bot", "XcZeshiWEJFvoeOTs4IALpk1Kfw=", true},
		{"a query as sent", "calls.test", "/ws/bot?b=2&a=x%20y", twilioQuery, true},
		{"a query as a form, which could be the end of a path", "calls.test", "/ws/bot?b=2&a=x%20y", "AIitI91O5Hhjy51VWnJz1AAdaxI=", false},
		{"an escaped path", "calls.test", "/ws/caf%C3%A9", "txQkxkp2UErLs9rAD4qGKirpmbA=", true},
		{"a webhook's https://", "calls.test", "/ws/bot", "E+K2+ZPlmUcdjaqu7jM83nx/lFk=", false},
		{"another bot", "calls.test", "/ws/bot2", twilioPlain, false},
		{"another host", "calls2.test", "/ws/bot", twilioPlain, false},
		{"an unsigned query", "calls.test", "/ws/bot?a=1", twilioPlain, false},
		{"an unsigned malformed query", "calls.test", "/ws/bot?a=%zz;", twilioPlain, false},
	} {
		refusal := g.try(get(c.target, "Host: "+c.host, "X-Twilio-Signature: "+c.signature), someone)
		assert.Equal(t, c.admitted, refusal == nil, c.name)
	}
}

func TestPlivoSignatures(t *testing.T) {
	g := newTestGate(t, "plivo plivo-token="+sdkToken)
	for _, c := range []signedCase{
		{"wss://", "calls.test", "/ws/bot", plivoNewer, true},
		{"http://", "calls.test", "/ws/bot", plivoOlder, true},
		{"http:// without the query", "calls.test", "/ws/bot?a=1", plivoOlder, true},
		{"signed without the port", "calls.test:8443", "/ws/bot", plivoNewer, true},
		{"one of several", "calls.test", "/ws/bot", plivoWebhook + ", " + plivoNewer, true},
		{"a webhook's https://", "calls.test", "/ws/bot", plivoWebhook, false},
		{"another bot", "calls.test", "/ws/bot2", plivoNewer, false},
		{"an unsigned query", "calls.test", "/ws/bot?a=1", plivoNewer, false},
	} {
		for _, headers := range [][2]string{{plivoHeader, plivoMainHeader}, {plivoMainHeader, plivoHeader}} {
			r := get(c.target, "Host: "+c.host, headers[0]+": "+c.signature, headers[1]+": byAnotherToken=", plivoNonceHeader+": "+sdkNonce)
			assert.Equal(t, c.admitted, g.try(r, someone) == nil, "%s in %s", c.name, headers[0])
		}
	}
	for _, nonce := range []string{"", sdkNonce + "1"} {
		assert.NotNil(t, g.try(get("/ws/bot", plivoHeader+": "+plivoNewer, plivoNonceHeader+": "+nonce), someone))
	}
}

func TestTwiliosAlgorithmIsTheOneThatItNames(t *testing.T) {
	g := newTestGate(t, "twilio twilio-token="+sdkToken)
	for algorithm, admitted := range map[string]bool{"HMAC_SHA1": true, "hmac_sha1": true, "HMAC_SHA256": false, "NONE": false} {
		r := get("/ws/bot", twilioHeader+": "+twilioPlain, twilioSettingsHeader+": key=1, algorithm="+algorithm)
		assert.Equal(t, admitted, g.try(r, someone) == nil, algorithm)
	}
}

func TestSignatureHoldsForTheURLAsTheCarrierWasGivenIt(t *testing.T) {
	g := newTestGate(t, "twilio twilio-token="+sdkToken+"\nplivo plivo-token="+sdkToken)
	byTwilio := func(hash func() hash.Hash, target, signed string) *http.Request {
		return get(target, twilioHeader+": "+sign(hash, sdkToken, signed))
	}
	byPlivo := func(target, signed string) *http.Request {
		return get(target, plivoHeader+": "+sign(sha256.New, sdkToken, signed, ".1"), plivoNonceHeader+": 1")
	}
	assert.Nil(t, g.try(byTwilio(sha256.New, "/ws/bot", "wss://calls.test/ws/bot"), someone), "with no algorithm named")
	assert.Nil(t, g.try(byPlivo("/ws/bot?b=2&a=%2F", "http://calls.test/ws/bot?b=2&a=%2F"), someone))
	assert.Nil(t, g.try(byPlivo("/", "wss://calls.test"), someone))

	for _, query := range []string{"", "?a=1"} {
		for path, admitted := range map[string]bool{"/": true, "/start": false} {
			for _, r := range []*http.Request{byTwilio(sha1.New, path+query, "https://calls.test"+query), byPlivo(path+query, "https://calls.test"+query)} {
				_, refusal := g.Check(r, someone, "", nil)
				assert.Equal(t, admitted, refusal == nil, "%s %v", r.RequestURI, r.Header)
			}
		}
	}
}

func TestSigningAgreesWithTheSDKs(t *testing.T) {
	bySDKs := map[string]string{}
	for _, s := range readSignedRequests(t) {
		bySDKs[s.Headers[twilioHeader]+s.Headers[plivoHeader]] = s.Signed
	}
	for target, plivoSigns := range map[string]string{
		"/ws/front%20desk":          "/ws/front desk",
		"/ws/desk?t=2&t=1":          "/ws/desk?t=2",
		"/ws/desk?b=2&a=x%20y&flag": "/ws/desk?b=2&a=x%20y&flag=",
	} {
		u, err := url.Parse("wss://calls.test" + target)
		require.NoError(t, err)
		header := http.Header{}
		SignAsTwilio(header, u, sdkToken)
		SignAsPlivo(header, u, sdkToken, sdkNonce)
		assert.Equal(t, "wss://calls.test"+target, bySDKs[header.Get(twilioHeader)])
		assert.Equal(t, "wss://calls.test"+plivoSigns, bySDKs[header.Get(plivoHeader)])
	}
}
