package registry_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// manualsACL returns the rules of the manual's ACL SETUSER command.
func manualsACL(t *testing.T) []string {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(harness.Root(), "docs/several-ingresses.md"))
	require.NoError(t, err)
	found := regexp.MustCompile(`(?m)^ACL SETUSER callgate (.*)$`).FindSubmatch(manual)
	require.NotNil(t, found)
	return strings.Fields(string(found[1]))
}

// allow gives the user callgate exactly these rules, and returns its URL for database 1.
func (r *redisServer) allow(rules []string) string {
	r.t.Helper()
	command := []any{"acl", "setuser", "callgate", "reset"}
	for _, rule := range rules {
		command = append(command, rule)
	}
	require.NoError(r.t, r.client().Do(r.t.Context(), command...).Err())
	return fmt.Sprintf("%s://callgate:PASSWORD@%s/1", r.product, harness.Loopback(r.port))
}

func TestIngressesShareEverythingUnderTheManualsACL(t *testing.T) {
	onEachProduct(t, func(t *testing.T, store *redisServer) {
		lab := harness.NewLab(t)
		_, fleets := lab.Fleets(2)
		g := serveShared(lab, 2, store.allow(manualsACL(t)), harness.Env{"FLEETS": fleets})
		call := g[0].Call()
		g.awaitCalls(1)
		chosen := pick(g[0], longPick)
		g[1].AwaitFleet(chosen.Fleet, "has a reservation", func(v harness.FleetView) bool { return v.Reserved == 1 })
		assert.Less(t, g[1].API(http.MethodDelete, reservationsPath+chosen.Reservation, "").Status, 300)
		harness.HangUpWhole(t, call)
		require.Zero(t, g[0].Run("drain", "fleet1").Code)
		g[1].AwaitFleet("fleet1", "is drained", func(v harness.FleetView) bool { return v.State == "drain" })
		assert.Empty(t, store.client().ACLLog(t.Context(), 10).Val(), "refused commands")
	})
}

func TestManualsACLHasEveryCommandOfTheScripts(t *testing.T) {
	t.Parallel()
	scripts, err := filepath.Glob(filepath.Join(harness.Root(), "internal/membership/redisstore/*.lua"))
	require.NoError(t, err)
	require.NotEmpty(t, scripts)
	acl := manualsACL(t)
	for _, path := range scripts {
		script, err := os.ReadFile(path)
		require.NoError(t, err)
		for _, call := range regexp.MustCompile(`redis\.call\('(\w+)'`).FindAllStringSubmatch(string(script), -1) {
			assert.Contains(t, acl, "+"+strings.ToLower(call[1]), path)
		}
	}
}

func TestCheckFailsOnAWrongPasswordAndOnEachMissingRight(t *testing.T) {
	onEachProduct(t, func(t *testing.T, store *redisServer) {
		acl, env := manualsACL(t), harness.NewLab(t).Defaults()
		check := func(url string) harness.Result {
			env["REDIS_URL"] = url
			return harness.Run(t, env, "check")
		}
		url := store.allow(acl)
		result := check(url)
		assert.Zero(t, result.Code, result.Stderr)
		assert.Contains(t, result.Stdout, "Redis: every command and script works")

		result = check(strings.Replace(url, "PASSWORD", "s3cret", 1))
		assert.NotZero(t, result.Code)
		assert.Contains(t, result.Stderr, "WRONGPASS")
		assert.NotContains(t, result.Stdout+result.Stderr, "s3cret")

		for i, rule := range acl {
			if right, ok := strings.CutPrefix(rule, "+"); ok {
				result = check(store.allow(slices.Delete(slices.Clone(acl), i, i+1)))
				assert.NotZero(t, result.Code, rule)
				assert.Regexp(t, "NOPERM.*'"+regexp.QuoteMeta(right)+"'", result.Stderr)
			}
		}
		assert.NotContains(t, store.client().Info(t.Context(), "keyspace").Val(), "keys=", "check leaves no key")
	})
}

func TestRedisCAIsTrustedForRedisAlone(t *testing.T) {
	// Under the race detector, reading the machine's authorities can outlast the second that a handshake has.
	t.Setenv("SSL_CERT_FILE", harness.NewLab(t).CAFile)
	t.Setenv("SSL_CERT_DIR", t.TempDir())
	lab, port := harness.NewLab(t), harness.SparePort(t)
	startRedis(t, "--tls-port", fmt.Sprint(port), "--tls-auth-clients", "no", "--tls-cert-file", lab.CertFile, "--tls-key-file", lab.CertFile)
	_, fleets := lab.Fleets(1)
	p := lab.Serve(harness.Env{"REDIS_URL": "valkeys://" + harness.Loopback(port), "REDIS_CA": lab.CAFile, "FLEETS": fleets, "FLEET_CA": ""})
	group{p}.awaitRedis(1)
	p.AwaitFleet("fleet1", "is not trusted", func(v harness.FleetView) bool { return strings.Contains(v.Reason, "unknown authority") })

	p.Env["REDIS_URL"] = "redis://" + harness.Loopback(port)
	assert.Contains(t, p.Run("check").Stderr, "CALLGATE_REDIS_URL has no TLS")
	p.Env["REDIS_URL"], p.Env["REDIS_CA"] = "rediss://"+harness.Loopback(port), ""
	assert.Contains(t, p.Run("check").Stderr, "name its CA in CALLGATE_REDIS_CA")
}
