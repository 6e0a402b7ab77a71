package healthcheck

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type serverDialer struct{ *httptest.Server }

func (serverDialer) Authority() string { return "fleet" }

func (s serverDialer) DialProbe(ctx context.Context) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", s.Listener.Addr().String())
}

func probeOnce(t *testing.T, rule Rule, handler http.HandlerFunc) Verdict {
	t.Helper()
	server := httptest.NewServer(handler)
	defer server.Close()
	verdict, err := Probe(t.Context(), serverDialer{server}, rule, time.Minute)
	require.NoError(t, err)
	return verdict
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestStatusAlonePassesWhateverTheBody(t *testing.T) {
	rule := Rule{Expect: ExpectStatus}
	for status, pass := range map[int]bool{200: true, 204: true, 302: true, 304: true, 400: false, 429: false, 503: false} {
		assert.Equal(t, pass, probeOnce(t, rule, answering(status, `{"fleet_available":0}`)).CapIsCapacity(), status)
	}
	assert.True(t, probeOnce(t, rule, answering(200, strings.Repeat("x", maxBody+1))).Pass)
	assert.True(t, probeOnce(t, rule, func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	}).Pass, "a body that never ends")
}

func TestConnectSendsNoRequest(t *testing.T) {
	verdict := probeOnce(t, Rule{Expect: ExpectConnect}, func(http.ResponseWriter, *http.Request) { t.Error("a request came") })
	assert.True(t, verdict.CapIsCapacity())
}

func TestGivenHeadersReplaceTheUsualOnes(t *testing.T) {
	rule := Rule{Path: "/readyz?key=hunter2", Headers: "Host: bots.test\nAccept: text/plain\nX-Key: a, b"}
	verdict := probeOnce(t, rule, func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "bots.test/readyz?key=hunter2", r.Host+r.RequestURI)
		assert.Equal(t, http.Header{"Accept": {"text/plain"}, "User-Agent": {"callgate"}, "X-Key": {"a, b"}}, r.Header)
		w.WriteHeader(http.StatusBadGateway)
	})
	assert.Equal(t, "/readyz answered 502 Bad Gateway", verdict.Reason)
}

func TestStatusInAReportMayHaveAnyCase(t *testing.T) {
	assert.True(t, Rule{}.Judge(200, []byte(`{"status":"OK","fleet_available":1}`)).Pass)
}

func TestRemedyNamesTheSetting(t *testing.T) {
	for _, c := range []struct {
		status        int
		body, setting string
	}{
		{404, "", "CHECK_PATH"}, {426, "", "CHECK_EXPECT=connect"}, {302, "", "CHECK_EXPECT=status"},
		{200, "ready", "CHECK_EXPECT=status"}, {200, `{"status":"healthy"}`, "CHECK_EXPECT=status"}, {204, "", "CHECK_EXPECT=status"},
		{401, "", "CHECK_HEADERS"}, {421, "", "CHECK_HEADERS"}, {400, "No required SSL certificate was sent", "FLEET_CERT"},
	} {
		assert.Contains(t, probeOnce(t, Rule{}, answering(c.status, c.body)).Remedy, "CALLGATE_"+c.setting, c)
	}
	assert.Empty(t, probeOnce(t, Rule{}, answering(503, "")).Remedy)
	assert.Empty(t, probeOnce(t, Rule{}, answering(200, `{"status":"stopping","fleet_available":3}`)).Remedy)
}
