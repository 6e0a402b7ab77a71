package haproxy_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"testing"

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
	both := twins{callgate: socket(s.env["ADMIN_SOCKET"]), haproxy: theirs}
	for _, line := range []string{
		"get weight sales/s1", "get weight staging/s1", "get weight support/spare", "get weight support/#2", "get weight sales/spare",
		"get weight support-backup/spare", "show stat support-backup 4 -1", "set maxconn server staging/s1 8", "disable server support/s1",
	} {
		both.agree(t, line)
	}
	for _, name := range []string{"support", "staging", "sales"} {
		both.settleAlike(t, "show stat "+name+" 6 -1", func(reply string) []string {
			return table(t, reply, "pxname", "type", "sid", "act", "bck", "weight", "wredis")
		})
	}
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
