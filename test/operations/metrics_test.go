package operations_test

import (
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

func deployed(path string) string { return filepath.Join(harness.Root(), "deploy", path) }

func TestMetricsFollowCallsAndStates(t *testing.T) {
	t.Parallel()
	p := serve(t, 1, harness.Env{"MAXCONN": "5"})
	call, err := p.Dial("wss://" + p.HTTPS + "/ws/private-bot")
	require.NoError(t, err)
	harness.Wait(t, "bytes are counted", func() bool { return p.Metric(`callgate_relayed_bytes_total{direction="out"}`) > 0 })
	for series, value := range map[string]float64{
		`callgate_fleet_calls{fleet="fleet1"}`:                    1,
		`callgate_fleet_up{fleet="fleet1"}`:                       1,
		`callgate_fleet_cap{fleet="fleet1"}`:                      5,
		`callgate_fleet_free_slots{fleet="fleet1"}`:               4,
		`callgate_fleet_reported_capacity{fleet="fleet1"}`:        16,
		`callgate_fleet_429_total{fleet="fleet1"}`:                0,
		`callgate_calls_total{outcome="no_fleet",route="exotel"}`: 0,
		`callgate_calls_total{outcome="connected",route="ws"}`:    1,
	} {
		assert.Equal(t, value, p.Metric(series), series)
	}

	succeeds(t, p.Run("maint", "fleet1"))
	assert.EqualValues(t, 1, p.Metric(`callgate_fleet_state{fleet="fleet1",state="maint"}`))
	assert.Zero(t, p.Metric(`callgate_fleet_free_slots{fleet="fleet1"}`))
	assert.Zero(t, p.Metric(`callgate_ready`))
	assert.NotRegexp(t, `private-bot|callgate_redis_up`, p.API("GET", "/metrics", "").Body)
	harness.HangUpWhole(t, call)
}

func TestQueriesAndTheManualAgreeWithTheMetrics(t *testing.T) {
	t.Parallel()
	exposed := serve(t, 1, harness.Env{"REDIS_URL": "redis://" + mute(t), "CARRIERS": "everyone from=any"}).API("GET", "/metrics", "").Body
	manual := read(t, harness.Root(), "docs/metrics.md")
	name := regexp.MustCompile(`\b(callgate|process)_[a-z0-9_]+`)
	for _, text := range []string{read(t, deployed("grafana/callgate.json")), read(t, deployed("prometheus/alerts.yml")), manual} {
		used := name.FindAllString(text, -1)
		require.NotEmpty(t, used)
		for _, metric := range used {
			assert.True(t, regexp.MustCompile(`(?m)^(# TYPE )?`+metric+`[{ ]`).MatchString(exposed), "there is no %s", metric)
		}
	}
	for _, declared := range regexp.MustCompile(`# TYPE (callgate_\w+)`).FindAllStringSubmatch(exposed, -1) {
		assert.True(t, strings.Contains(manual, "`"+declared[1]+"`"), "the manual lacks %s", declared[1])
	}
}

func TestPromtoolPassesTheMetricsAndTheRules(t *testing.T) {
	t.Parallel()
	promtool := testenv.Program(t, "promtool")
	tool(t, serve(t, 1, nil).API("GET", "/metrics", "").Body, promtool, "check", "metrics")
	tool(t, "", promtool, "check", "config", deployed("prometheus/prometheus.yml"))
	tool(t, "", promtool, "test", "rules", deployed("prometheus/alerts_test.yml"))
}

func TestPrometheusScrapesAndAnswersTheDashboard(t *testing.T) {
	t.Parallel()
	program := testenv.Program(t, "prometheus")
	p := serve(t, 2, harness.Env{"REDIS_URL": "redis://" + mute(t), "ADMIN_TOKEN": "sesame"})
	p.Calls(3)
	p.Write("alerts.yml", read(t, deployed("prometheus/alerts.yml")))
	config := p.Write("prometheus.yml", strings.NewReplacer(
		"127.0.0.1:8404", p.Admin, "15s", "1s",
		"# authorization:", "authorization:", "#   credentials_file", "  credentials_file", "/etc/prometheus/callgate-token", p.Write("token", "sesame"),
	).Replace(read(t, deployed("prometheus/prometheus.yml"))))
	prometheus := begin(t, nil, program, "--config.file", config, "--storage.tsdb.path", t.TempDir(), "--web.listen-address", "127.0.0.1:0")
	prometheus.await("Listening on")
	prometheus.await("ready to receive web requests")
	address := regexp.MustCompile(`"Listening on".* address=(\S+)`).FindStringSubmatch(prometheus.printed())
	require.NotNil(t, address)

	query := func(expression string) string {
		request, err := http.NewRequest("GET", "http://"+address[1]+"/api/v1/query?query="+url.QueryEscape(expression), nil)
		require.NoError(t, err)
		response, err := p.Do(request)
		require.NoError(t, err)
		require.Equal(t, 200, response.Status, "%s: %s", expression, response.Body)
		return response.Body
	}
	harness.Wait(t, "Prometheus has scraped the calls twice", func() bool {
		return strings.Contains(query(`sum(callgate_fleet_calls) == 3 and count(rate(callgate_calls_total[1m]))`), `"value"`)
	})

	variables := strings.NewReplacer("$job", "callgate", "$instance", ".*", "$__rate_interval", "1m")
	dashboard := decode[struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}](t, read(t, deployed("grafana/callgate.json")))
	require.NotEmpty(t, dashboard.Panels)
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			// One scrape that times out hides every series until the next.
			harness.Wait(t, target.Expr+" has a value", func() bool {
				return strings.Contains(query(variables.Replace(target.Expr)), `"value"`)
			})
		}
	}
}
