package released_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// assertKept fails for each name in old that current lacks.
func assertKept(t *testing.T, what string, old, current []string) {
	t.Helper()
	require.NotEmpty(t, old, "the release shows no %s", what)
	assert.Empty(t, slices.DeleteFunc(slices.Clone(old), func(name string) bool { return slices.Contains(current, name) }), "gone: %s", what)
}

// matches returns the first group of each match, with ^ and $ matching at each line.
func matches(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile("(?m)"+pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

// run returns the standard output of a command that must succeed.
func run(t *testing.T, binary string, env harness.Env, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), binary, args...)
	command.Env = env.Environ()
	out, err := command.Output()
	require.NoError(t, err, "%s: %s", command, out)
	return string(out)
}

func TestNoCommandOrFlagIsGone(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		old, current := r.binary(t), harness.Binary(t)
		flags := func(help string) []string {
			return slices.Concat(matches(`^ +(?:-\w, )?(--[\w-]+)`, help), matches(`^ +(-\w, --[\w-]+)`, help))
		}
		commands := func(help string) []string {
			_, section, _ := strings.Cut(help, "Available Commands:")
			section, _, _ = strings.Cut(section, "\n\n")
			return matches(`^  ([\w-]+) `, section)
		}
		require.NotEmpty(t, commands(run(t, old, nil, "--help")))

		var compare func(path ...string)
		compare = func(path ...string) {
			args := slices.Concat(path, []string{"--help"})
			before, after := run(t, old, nil, args...), run(t, current, nil, args...)
			// An unknown subcommand gets its parent's help.
			require.Regexp(t, `Usage:\n +`+strings.Join(slices.Concat([]string{"callgate"}, path), " "), after)
			assertKept(t, fmt.Sprint("flags of ", path), flags(before), flags(after))
			for _, command := range commands(before) {
				compare(slices.Concat(path, []string{command})...)
			}
		}
		compare()
	})
}

func TestNoSettingIsGone(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		source, err := output(harness.Root(), nil, "git", "show", r.commit+":internal/config/settings.go")
		require.NoError(t, err)
		names := matches(`env:"(\w+)"`, string(source))
		require.NotEmpty(t, names)

		// The one made-up name shows that the warning is still worded as this test expects.
		file := harness.NewLab(t).Write("env", "CALLGATE_"+strings.Join(append(names, "MADE_UP"), "=\nCALLGATE_")+"=\n")
		result := harness.Run(t, nil, "check", "--env-file", file)
		assert.Equal(t, []string{"MADE_UP"}, slices.Compact(matches(`unknown setting "?CALLGATE_(\w+)`, result.Stdout+result.Stderr)))
	})
}

// fields returns the path and type of each value in a JSON text, such as ".fleets[].cap float64".
func fields(t *testing.T, text string) (found []string) {
	t.Helper()
	var walk func(path string, value any)
	walk = func(path string, value any) {
		found = append(found, fmt.Sprintf("%s %T", path, value))
		switch value := value.(type) {
		case map[string]any:
			for key, member := range value {
				walk(path+"."+key, member)
			}
		case []any:
			for _, item := range value {
				walk(path+"[]", item)
			}
		}
	}
	var value any
	require.NoError(t, json.Unmarshal([]byte(text), &value), text)
	walk("", value)
	return found
}

// series returns each metric's type, and each series' name with the names of its labels.
func series(exposition string) []string {
	found := matches(`^# TYPE (callgate_.*)`, exposition)
	for _, sample := range matches(`^(callgate_.*) \S+$`, exposition) {
		name, labels, _ := strings.Cut(sample, "{")
		found = append(found, name)
		for _, label := range matches(`(\w+)="`, labels) {
			found = append(found, name+" by "+label)
		}
	}
	return found
}

// observe uses every route, socket command and JSON output of one binary, and returns
// the names that each showed.
func observe(t *testing.T, binary string, withHistory bool) map[string][]string {
	lab := harness.NewLab(t)
	fleets, _ := lab.Fleets(3)
	p := serve(lab, binary, harness.Env{"FLEETS": fleets[0].URL(), "REDIS_URL": startRedis(t)})
	awaitRedis(p)
	harness.HangUpWhole(t, p.Call())
	p.AwaitCalls(0)
	p.Call()
	harness.Wait(t, "the live call has no field that is still null", func() bool {
		return !strings.Contains(strings.ReplaceAll(must(p, "GET", "/api/v1/calls", ""), " ", ""), `"first_bot_message_ms":null`)
	})
	seen := map[string][]string{}

	ask := func(route, path, body string) {
		method, _, _ := strings.Cut(route, " ")
		response := p.API(method, path, body)
		seen[route] = []string{fmt.Sprint("status ", response.Status)}
		if strings.HasPrefix(response.Header.Get("Content-Type"), "application/json") {
			seen[route] = append(seen[route], fields(t, response.Body)...)
		}
	}
	for _, request := range [][2]string{
		{"GET /readyz"}, {"GET /stats"}, {"GET /api/v1/status"}, {"GET /api/v1/calls"},
		{"GET /api/v1/fleets"}, {"GET /api/v1/fleets/fleet1"}, {"GET /api/v1/fleets/nobody"},
		{"GET /api/v1/fleet/status"}, {"POST /api/v1/fleet/pick", "{}"}, {"POST /api/v1/fleet/dialout", "{}"},
		{"POST /api/v1/fleets", fmt.Sprintf(`{"url": %q, "dry_run": true}`, fleets[1].URL())},
		{"PUT /api/v1/fleets/fleet1", fmt.Sprintf(`{"url": %q, "maxconn": 16}`, fleets[0].URL())},
		{"POST /api/v1/fleets/fleet1/drain"}, {"POST /api/v1/fleets/fleet1/ready"},
	} {
		_, path, _ := strings.Cut(request[0], " ")
		ask(request[0], path, request[1])
	}
	ask("DELETE a reservation", reserve(p), "")
	if withHistory {
		id := awaitRecords(p, 1)[0]["id"].(string)
		ask("GET /api/v1/history", "/api/v1/history?fleet=fleet1&bot=bot&outcome=connected&ended_by=carrier&failed=false&since=1h&until=0s&limit=1&id="+id, "")
		ask("GET /api/v1/why", "/api/v1/why?id="+id, "")
		seen["history --json"] = fields(t, run(t, binary, p.Env, "history", "--json"))
		seen["why --json"] = fields(t, run(t, binary, p.Env, "why", "--json", id))
		header, _, _ := strings.Cut(run(t, binary, p.Env, "history", "--csv"), "\n")
		seen["history --csv"] = strings.Split(header, ",")
	}

	seen["metrics"] = series(must(p, "GET", "/metrics", ""))
	header, _, _ := strings.Cut(must(p, "GET", "/stats;csv", ""), "\n")
	for i, column := range strings.Split(strings.TrimSuffix(header, ","), ",") {
		seen["CSV columns"] = append(seen["CSV columns"], fmt.Sprint(i, " ", column))
	}
	seen["socket commands"] = matches(`^  ([a-z]+(?: [a-z]+)*)`, socket(p, "help"))
	seen["show info"] = matches(`^(\w+):`, socket(p, "show info"))

	for _, args := range [][]string{
		{"version"}, {"check"}, {"status"}, {"calls"},
		{"add-fleet", "--name", "added", fleets[2].URL()}, {"drain", "added"}, {"ready", "added"},
	} {
		seen[args[0]+" --json"] = fields(t, run(t, binary, p.Env, append(args, "--json")...))
	}
	report := run(t, binary, nil, "loadtest", "--json", "--calls", "1", "--duration", "200ms", "--ca", lab.CAFile, p.URL())
	// Whether the report has any notes depends on how busy this machine is.
	seen["loadtest --json"] = slices.DeleteFunc(fields(t, report), func(field string) bool { return strings.HasPrefix(field, ".notes[]") })

	must(p, "POST", "/api/v1/fleets/added/maint", "")
	ask("DELETE a fleet", "/api/v1/fleets/added", "")
	ask("DELETE a call", "/api/v1/calls/"+matches(`"id": ?"([^"]+)"`, must(p, "GET", "/api/v1/calls", ""))[0], "")

	for _, path := range []string{"/ws/bot", "/exotel/bot", "/other"} {
		_, err := p.Dial("wss://" + p.HTTPS + path)
		seen["a call to "+path] = []string{fmt.Sprint("status ", harness.Status(err))}
	}
	return seen
}

func TestNoRouteFieldOrMetricIsGone(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		withHistory := r.commit != firstRelease.commit
		old, current := observe(t, r.binary(t), withHistory), observe(t, harness.Binary(t), withHistory)
		for what, names := range old {
			assertKept(t, what, names, current[what])
		}
	})
}

func TestNoFieldOrMetricOfAHostIsGone(t *testing.T) {
	against(t, releases, func(t *testing.T, r release) {
		observeHost := func(binary string) []string {
			lab := harness.NewLab(t)
			path := lab.Dir + "/worker-1.sock"
			worker, err := fleetsim.StartWorker(fleetsim.Options{ID: 1, Socket: path})
			require.NoError(t, err)
			t.Cleanup(worker.Close)
			p := lab.Start(harness.Launch{Binary: binary, Args: []string{"host"}, Env: harness.Env{"WORKERS": path}})
			harness.Wait(t, "the worker is found", func() bool { return len(p.Views()) == 1 })
			p.AwaitReports()
			p.Call()

			request, err := http.NewRequest(http.MethodGet, "https://"+p.HTTPS+"/health/fleet", nil)
			require.NoError(t, err)
			report, err := p.Do(request)
			require.NoError(t, err)
			return slices.Concat(fields(t, report.Body), fields(t, must(p, "GET", "/api/v1/status", "")), series(must(p, "GET", "/metrics", "")))
		}
		assertKept(t, "a host's fields and metrics", observeHost(r.binary(t)), observeHost(harness.Binary(t)))
	})
}
