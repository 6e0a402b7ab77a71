package deploy

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"callgate/test/testenv"
)

const chart = "helm/callgate"

// object is a Kubernetes object. Its spec is compared whole, and so has no type.
type object struct {
	Kind     string
	Metadata struct {
		Name        string
		Annotations map[string]string
	}
	Data map[string]string
	Spec map[string]any
}

// parse returns the objects in a stream of YAML, each under Kind/name.
func parse(t *testing.T, stream string) map[string]object {
	t.Helper()
	objects := map[string]object{}
	for decoder := yaml.NewDecoder(strings.NewReader(stream)); ; {
		var o object
		err := decoder.Decode(&o)
		if errors.Is(err, io.EOF) {
			return objects
		}
		require.NoError(t, err)
		objects[o.Kind+"/"+o.Metadata.Name] = o
	}
}

// field returns the part of an object's spec at a path of keys and indexes.
func field[T any](t *testing.T, o object, path ...any) T {
	t.Helper()
	var at any = o.Spec
	for _, step := range path {
		require.NotNil(t, at, "%s has no %v", o.Kind, path)
		switch step := step.(type) {
		case string:
			at = at.(map[string]any)[step]
		case int:
			at = at.([]any)[step]
		}
	}
	require.IsType(t, *new(T), at, "%s %v", o.Kind, path)
	return at.(T)
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

// tryRender returns the chart's YAML for these values, or helm's complaint as an error.
func tryRender(t *testing.T, values string) (string, error) {
	t.Helper()
	var complaint strings.Builder
	command := exec.CommandContext(t.Context(), testenv.Program(t, "helm"),
		"template", "callgate", chart, "--namespace", "callgate", "--values", "-")
	command.Stdin, command.Stderr = strings.NewReader(values), &complaint
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, &complaint)
	}
	return string(out), nil
}

func render(t *testing.T, values string) string {
	t.Helper()
	out, err := tryRender(t, values)
	require.NoError(t, err)
	return out
}

func TestHelmFindsNoFaultInTheChart(t *testing.T) {
	t.Parallel()
	helm := testenv.Program(t, "helm")
	run(t, helm, "lint", "--strict", chart)
	run(t, helm, "lint", "--strict", chart, "--set", "fleets=a.example.com,carriers=all,podMonitor.enabled=true,alerts.enabled=true",
		"--set", "keda.enabled=true,keda.prometheus=http://prometheus:9090,keda.deployment=bots")
}

func TestTheChartsDefaultsAreTheManifests(t *testing.T) {
	t.Parallel()
	// The chart names things after its release, and kustomize fills in the image.
	fromChart := parse(t, strings.NewReplacer(
		"callgate-redis", "redis", "callgate-bots", "bots", `, app.kubernetes.io/instance: "callgate"`, "",
		"registry.example.com/callgate:1.0.0", "callgate").Replace(render(t, "")))
	// kustomize renames the ConfigMap to the same effect.
	delete(field[map[string]any](t, fromChart["Deployment/callgate"], "template", "metadata"), "annotations")

	manifests := map[string]object{}
	for _, name := range []string{"callgate.yaml", "redis.yaml", "bots.yaml"} {
		maps.Copy(manifests, parse(t, read(t, filepath.Join("kubernetes", name))))
	}
	settings := object{Kind: "ConfigMap", Data: map[string]string{}}
	settings.Metadata.Name = "callgate"
	for line := range strings.Lines(read(t, "kubernetes/settings.env")) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok && !strings.HasPrefix(name, "#") {
			settings.Data[name] = value
		}
	}
	manifests["ConfigMap/callgate"] = settings

	assert.Equal(t, manifests, fromChart)
}

func TestAWrongValueIsRefusedByName(t *testing.T) {
	t.Parallel()
	for values, named := range map[string]string{
		"replicas: two":                             "replicas",
		"replica: 3":                                "replica",
		"service: {type: Balancer}":                 "type",
		"settings: {CALLGATE_MAXCONN: 4}":           "CALLGATE_MAXCONN",
		"settings: {SHUTDOWN_TIMEOUT: 4}":           "SHUTDOWN_TIMEOUT",
		"settings: {ROUTES: [/a, /b]}":              "ROUTES",
		"secretSettings: {HISTORY_URL: {name: pg}}": "key",
		"keda: {enabled: true, deployment: bots}":   "prometheus",
		"keda: {enabled: true, deployment: bots, prometheus: 'http://p', minReplicas: 30}": "keda.minReplicas",
	} {
		t.Run(named, func(t *testing.T) {
			t.Parallel()
			_, err := tryRender(t, values)
			assert.ErrorContains(t, err, named)
		})
	}
}

func TestAUsersOwnPartsReplaceTheCharts(t *testing.T) {
	t.Parallel()
	const fleets = "pool support route=/ws/support\n  dns+http://bots.voice.svc.cluster.local.:8000\n"
	stream := render(t, fmt.Sprintf(`
fleets: %q
settings: {TLS: off, MAXCONN: 1000000, RESCUE: true, SHUTDOWN_TIMEOUT: 1h30m}
secretSettings: {REDIS_URL: {name: my-redis, key: url}, HISTORY_URL: {name: my-postgres, key: uri}}
`, fleets))
	objects := parse(t, stream)

	assert.ElementsMatch(t, []string{"ConfigMap/callgate", "Secret/callgate-lists", "Deployment/callgate",
		"PodDisruptionBudget/callgate", "Service/callgate"}, slices.Collect(maps.Keys(objects)))
	assert.Equal(t, base64.StdEncoding.EncodeToString([]byte(fleets)), objects["Secret/callgate-lists"].Data["fleets.txt"])
	assert.Subset(t, objects["ConfigMap/callgate"].Data, map[string]string{
		"CALLGATE_FLEETS_FILE": "/etc/callgate/lists/fleets.txt", "CALLGATE_TLS": "off", "CALLGATE_MAXCONN": "1000000", "CALLGATE_RESCUE": "on",
	})
	assert.Equal(t, 95*60, field[int](t, objects["Deployment/callgate"], "template", "spec", "terminationGracePeriodSeconds"))
	assert.Contains(t, stream, `{"key":"uri","name":"my-postgres"}`)
	assert.NotContains(t, stream, "history-url")
	assert.NotContains(t, stream, "callgate-tls")
}

func TestTheChartHasTheAlerts(t *testing.T) {
	t.Parallel()
	var alerts map[string]any
	require.NoError(t, yaml.Unmarshal([]byte(read(t, "prometheus/alerts.yml")), &alerts))
	assert.Equal(t, alerts, parse(t, render(t, "alerts: {enabled: true}"))["PrometheusRule/callgate"].Spec)
}

func TestPrometheusCountsTheWorkersThatTheAutoscalerNeeds(t *testing.T) {
	t.Parallel()
	promtool := testenv.Program(t, "promtool")
	objects := parse(t, render(t, "keda: {enabled: true, prometheus: 'http://prometheus:9090', deployment: bots, spareWorkers: 10}"))
	query := field[string](t, objects["ScaledObject/callgate"], "triggers", 0, "metadata", "query")
	run(t, promtool, "test", "rules", adapt(t, "helm/scaling_test.yml", "QUERY", fmt.Sprintf("%q", query)))
}
