package registry_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// redisServer keeps nothing on disk, so that it always restarts empty.
type redisServer struct {
	*harness.Program
	t        testing.TB
	product  string // redis or valkey
	port     int
	args     []string
	password string // for the test's own client
}

// product returns the server that most tests run on.
func product() string {
	if os.Getenv("CALLGATE_TEST_VALKEY") != "" {
		return "valkey"
	}
	return "redis"
}

// onEachProduct runs a test on both Redis and Valkey, in parallel.
func onEachProduct(t *testing.T, test func(*testing.T, *redisServer)) {
	t.Parallel()
	for _, product := range []string{"redis", "valkey"} {
		t.Run(product, func(t *testing.T) {
			t.Parallel()
			test(t, startProduct(t, product))
		})
	}
}

func startRedis(t testing.TB, args ...string) *redisServer {
	t.Helper()
	return startProduct(t, product(), args...)
}

func startProduct(t testing.TB, product string, args ...string) *redisServer {
	t.Helper()
	r := &redisServer{t: t, product: product, port: harness.SparePort(t), args: args}
	r.start()
	return r
}

func (r *redisServer) start() {
	r.t.Helper()
	args := []string{"--bind", "127.0.0.1", "--port", fmt.Sprint(r.port), "--save", "", "--repl-diskless-sync-delay", "0"}
	r.Program = harness.StartProgram(r.t, nil, r.product+"-server", append(args, r.args...)...)
	r.AwaitLog("Ready to accept connections")
}

func (r *redisServer) url() string { return r.product + "://" + harness.Loopback(r.port) }

func (r *redisServer) client() *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: harness.Loopback(r.port), Password: r.password, ReadTimeout: harness.Patience})
	r.t.Cleanup(func() { _ = client.Close() })
	return client
}

// startSentinel starts a master, a replica and a Sentinel that is ready to swap them.
// The URL's first Sentinel is dead.
func startSentinel(t testing.TB) (master, replica, sentinel *redisServer, url string) {
	t.Helper()
	master = startRedis(t, "--requirepass", "for-data")
	replica = startRedis(t, "--requirepass", "for-data", "--masterauth", "for-data", "--replicaof", "127.0.0.1", fmt.Sprint(master.port))
	master.password, replica.password = "for-data", "for-data"
	replica.AwaitLog("Finished with success")

	port, config := harness.SparePort(t), filepath.Join(t.TempDir(), "sentinel.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, `bind 127.0.0.1
port %d
sentinel monitor calls 127.0.0.1 %d 1
requirepass for-sentinel
sentinel auth-pass calls for-data
sentinel down-after-milliseconds calls 2000
sentinel failover-timeout calls 3000
`, port, master.port), 0o600))
	sentinel = &redisServer{t: t, Program: harness.StartProgram(t, nil, product()+"-sentinel", config), port: port, password: "for-sentinel"}
	sentinel.AwaitLog("+slave")
	url = fmt.Sprintf("redis://:for-sentinel@%s?master_name=calls&password=for-data&addr=%s", harness.SpareAddress(t), harness.Loopback(port))
	return master, replica, sentinel, url
}
