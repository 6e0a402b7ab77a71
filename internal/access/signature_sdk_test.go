package access

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/test/testenv"
)

func TestMain(m *testing.M) {
	testenv.SeedProperties()
	m.Run()
}

// signedRequest is a line of testdata/signed.jsonl, whose headers the SDKs computed.
type signedRequest struct {
	Signed       string // the URL that the SDK was given
	Method       string // empty for a call
	Target, Body string
	Headers      map[string]string
}

func readSignedRequests(t *testing.T) (all []signedRequest) {
	text, err := os.ReadFile("testdata/signed.jsonl")
	require.NoError(t, err)
	for line := range strings.Lines(string(text)) {
		var one signedRequest
		require.NoError(t, json.Unmarshal([]byte(line), &one))
		all = append(all, one)
	}
	require.NotEmpty(t, all)
	return all
}

func (s signedRequest) refusalBy(g *testGate) *Refusal {
	r := get(s.Target)
	r.Method = cmp.Or(s.Method, http.MethodGet)
	for name, value := range s.Headers {
		r.Header.Set(name, value)
	}
	if s.Method == "" {
		return g.try(r, someone)
	}
	_, refusal := g.Check(r, someone, "", []byte(s.Body))
	return refusal
}

const bothCarriers = "twilio twilio-token=" + sdkToken + "\nplivo plivo-token=" + sdkToken

func TestWhatTheSDKsSignIsAdmittedAndNothingNearIt(t *testing.T) {
	g, rotated := newTestGate(t, bothCarriers), newTestGate(t, strings.ReplaceAll(bothCarriers, "0123", "0124"))
	for _, right := range readSignedRequests(t) {
		assert.Nil(t, right.refusalBy(g), "%+v", right)
		assert.NotNil(t, right.refusalBy(rotated), "another token: %+v", right)

		otherKind, otherPath, longerBody, noBody := right, right, right, right
		otherKind.Method = ""
		otherPath.Target = "/x" + right.Target
		longerBody.Body += "&To=1"
		noBody.Body = ""
		near := []signedRequest{otherPath}
		switch {
		case right.Method == "":
			otherKind.Method = http.MethodGet
		case right.Body != "":
			near = append(near, longerBody, noBody)
		default:
			near = append(near, longerBody)
		}
		for _, wrong := range append(near, otherKind) {
			assert.NotNil(t, wrong.refusalBy(g), "%+v", wrong)
		}
	}
}

func TestAWebhookThatNoSignatureCoversIsRefusedWithTheReason(t *testing.T) {
	g := newTestGate(t, "twilio twilio-token="+sdkToken)
	const form = "application/x-www-form-urlencoded"
	for reason, c := range map[string]struct{ target, contentType, body string }{
		"does not match https://calls.test/hook with its body": {"/hook", form, "a=1"},
		`does not cover a body of the type "application/json"`: {"/hook", "application/json", "{}"},
		"the body does not match bodySHA256":                   {"/hook?bodySHA256=00", "application/json", "{}"},
		"more than the limit of 1000 fields":                   {"/hook", form, strings.Repeat("a&", maxFormFields)},
	} {
		headers := map[string]string{twilioHeader: twilioPlain, "Content-Type": c.contentType}
		assert.Contains(t, signedRequest{Method: http.MethodPost, Target: c.target, Body: c.body, Headers: headers}.refusalBy(g).Reason, reason)
	}
}

// The second URL is the first with its end moved about, since that is how texts come to be alike.
func TestACallsSignatureOpensNoOtherPath(t *testing.T) {
	g := newTestGate(t, bothCarriers)
	words := []string{"a", "2", ".", "/", "=", "?", "&", "%20", "%C3%A9"}
	rapid.Check(t, func(t *rapid.T) {
		pieces := rapid.SliceOfN(rapid.SampledFrom(words), 1, 6).Draw(t, "pieces")
		signed, err := url.Parse("wss://calls.test/ws/" + strings.Join(pieces, ""))
		require.NoError(t, err)
		signed.ForceQuery = false
		header := http.Header{}
		SignAsTwilio(header, signed, sdkToken)
		SignAsPlivo(header, signed, sdkToken, sdkNonce)
		opens := func(target, nonce string) bool {
			r := get(target)
			r.Header = header.Clone()
			r.Header.Set(plivoNonceHeader, nonce)
			return g.try(r, someone) == nil
		}
		require.True(t, opens(signed.RequestURI(), sdkNonce))

		for i := range len(pieces) + 1 {
			start, end := "/ws/"+strings.Join(pieces[:i], ""), strings.Join(pieces[i:], "")
			for _, moved := range [][2]string{
				{start, sdkNonce},
				{start + "?" + end, sdkNonce},
				{start + "/" + end, sdkNonce},
				{start + "?" + strings.Replace(end, "2", "=2", 1), sdkNonce},
				{start + url.PathEscape(end), sdkNonce},
				{start + strings.NewReplacer("/", "%2F", "?", "%3F").Replace(end), sdkNonce},
				{start + strings.Replace(end, "a", "%61", 1), sdkNonce},
				{start, strings.TrimPrefix(end, ".") + "." + sdkNonce},
			} {
				path, _, _ := strings.Cut(moved[0], "?")
				if strings.TrimSuffix(path, "/") != strings.TrimSuffix(signed.EscapedPath(), "/") {
					require.False(t, opens(moved[0], moved[1]), "%s opens %s", signed, moved)
				}
			}
		}
	})
}
