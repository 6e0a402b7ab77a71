package haproxy_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

func (s *site) backend(name, lines string) string {
	return fmt.Sprintf("\nbackend %s\n server s1 %s\n %s", name, s.bot(name, http.StatusSwitchingProtocols, ""), lines)
}

func TestImportedBackendsAndTheirBackupTakeHAProxysCalls(t *testing.T) {
	s := newSite(t)
	spare := s.bot("spare", http.StatusSwitchingProtocols, "")
	s.write(`global
 stats socket DIR/theirs.sock level admin
frontend calls
 bind BIND
 acl is_staging hdr(host) -i staging.test staging.test:8443
 use_backend support if { path_beg /ws/support /exotel/support }
 use_backend staging if is_staging
 default_backend sales` + s.backend("support", "server spare "+spare+" backup") + s.backend("staging", "") + s.backend("sales", ""))
	theirs := socket(filepath.Join(s.Dir, "theirs.sock"))
	s.env = harness.Env{"ADMIN_SOCKET": filepath.Join(s.Dir, "ours.sock")}
	s.start()

	const staging = "Host: Staging.test:8443"
	calls := func(support string) []attempt {
		return slices.Repeat([]attempt{
			{reaches: "sales"}, {reaches: "sales", path: "/exotel"}, {reaches: "sales", path: "/other", header: "Host: x.staging.test"},
			{reaches: "staging", header: staging}, {reaches: "staging", path: "/other", header: "Host: staging.test"},
			{reaches: support, path: "/ws/support"}, {reaches: support, path: "/exotel/support/7?a=b"},
			{reaches: support, path: "/ws/support/7", header: staging},
		}, 2)
	}
	s.compare(calls("support")...)

	harness.Wait(t, "HAProxy's socket answers", theirs.answers)
	require.Equal(t, "\n", theirs.ask(t, "disable server support/s1"))
	require.Zero(t, s.ingress.Run("maint", "support-s1").Code)
	s.compare(calls("spare")...)
}

func TestImportedPoolsKeepTheAccessRulesOfTheirBackends(t *testing.T) {
	s := newSite(t)
	s.write(`frontend calls
 bind BIND
 use_backend web if { hdr(host) www.test }
 use_backend staging if { hdr(host) staging.test }
 use_backend sales if { path_beg /ws }` + s.backend("staging", "http-request deny unless { src 127.0.0.2 }") + s.backend("sales", "") + s.backend("web", ""))
	s.start()
	const staging = "Host: staging.test"
	s.compare(
		attempt{reaches: "sales"}, attempt{path: "/other"}, attempt{path: "/other", from: "127.0.0.2"}, attempt{reaches: "web", header: "Host: www.test"},
		attempt{header: staging}, attempt{reaches: "staging", header: staging, from: "127.0.0.2"},
		attempt{reaches: "staging", path: "/other", header: staging, from: "127.0.0.2"},
	)
}
