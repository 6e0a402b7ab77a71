package access

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The signatures here were computed with this token and nonce by the carriers' own
// Node SDKs: twilio 6.3.1 and plivo 4.79.0.
const (
	sdkToken = "0123456789abcdef0123456789abcdef"
	sdkNonce = "12345678901234567890"

	twilioPlain = "Vz6tkGzI4M6PfrKWFwNqg8W7vLI="                 // wss://calls.test/ws/bot
	twilioQuery = "X2rfuALZrSyo2RKU2aA9wPD3/2E="                 // wss://calls.test/ws/bot?b=2&a=x%20y
	plivoPlain  = "lhST9FaNvxlg2+UVgKXw9I0l6SCvqpMsfdbN9IxrSsE=" // https://calls.test/ws/bot
	plivoSorted = "i+M4RHOeC5Sl2X340kHfq2RLH92CkR4yguqVVcQbq0I=" // https://calls.test/ws/bot?b=2&a=x%20y&a=w+z&flag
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
		{"a query as sorted pairs", "calls.test", "/ws/bot?b=2&a=x%20y", "AIitI91O5Hhjy51VWnJz1AAdaxI=", true},
		{"an escaped path", "calls.test", "/ws/caf%C3%A9", "txQkxkp2UErLs9rAD4qGKirpmbA=", true},
		{"a webhook's https://", "calls.test", "/ws/bot", "E+K2+ZPlmUcdjaqu7jM83nx/lFk=", false},
		{"another bot", "calls.test", "/ws/bot2", twilioPlain, false},
		{"another host", "calls2.test", "/ws/bot", twilioPlain, false},
		{"an unsigned query", "calls.test", "/ws/bot?a=1", twilioPlain, false},
		{"an unsigned malformed query", "calls.test", "/ws/bot?a=%zz;", twilioPlain, false},
	} {
		refusal := g.Check(get(c.target, "Host: "+c.host, "X-Twilio-Signature: "+c.signature), someone)
		assert.Equal(t, c.admitted, refusal == nil, c.name)
	}
}

func TestPlivoSignatures(t *testing.T) {
	g := newTestGate(t, "plivo plivo-token="+sdkToken)
	for _, c := range []signedCase{
		{"https://", "calls.test", "/ws/bot", plivoPlain, true},
		{"wss://", "calls.test", "/ws/bot", "TVJ0EYZK8PobV61mPnFnlysB5K46XOOGUiia26USrrM=", true},
		{"with its port", "calls.test:8443", "/ws/bot", "YuWqCL3GnBxK6foUwRw4H7slx8hpllSWmYreBk+EyVk=", true},
		{"with a slash", "calls.test", "/ws/bot/", "LDS7m5Nmt4CA8ojycb2XvPZJ0k2irF7UDC/h36OV6sA=", true},
		{"a query", "calls.test", "/ws/bot?b=2&a=x%20y&a=w+z&flag", plivoSorted, true},
		{"an escaped path", "calls.test", "/ws/caf%C3%A9", "JWQr+xrlOO+uu6tmePRhg7/TMwYipwROpUZHVDYRRqg=", true},
		{"one of several", "calls.test", "/ws/bot", plivoSorted + "," + plivoPlain, true},
		{"http://", "calls.test", "/ws/bot", "pbPPvvCcB7uvyxlUKWMj1JuSSEDZBnlnmUgeYnwgg5M=", false},
		{"another bot", "calls.test", "/ws/bot2", plivoPlain, false},
		{"an unsigned query", "calls.test", "/ws/bot?a=1", plivoPlain, false},
	} {
		refusal := g.Check(get(c.target, "Host: "+c.host, "X-Plivo-Signature-V3: "+c.signature, "X-Plivo-Signature-V3-Nonce: "+sdkNonce), someone)
		assert.Equal(t, c.admitted, refusal == nil, c.name)
	}
	for _, nonce := range []string{"", sdkNonce + "1"} {
		assert.NotNil(t, g.Check(get("/ws/bot", "X-Plivo-Signature-V3: "+plivoPlain, "X-Plivo-Signature-V3-Nonce: "+nonce), someone))
	}
}

func TestSigningAgreesWithTheSDKs(t *testing.T) {
	for target, want := range map[string]struct{ header, signature string }{
		"/ws/bot?b=2&a=x%20y":            {twilioHeader, twilioQuery},
		"/ws/bot?b=2&a=x%20y&a=w+z&flag": {plivoHeader, plivoSorted},
	} {
		u, err := url.Parse("wss://calls.test" + target)
		require.NoError(t, err)
		header := http.Header{}
		SignAsTwilio(header, u, sdkToken)
		SignAsPlivo(header, u, sdkToken, sdkNonce)
		assert.Equal(t, want.signature, header.Get(want.header))
	}
}
