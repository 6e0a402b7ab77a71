package page_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv"
)

func TestOperatorSeesACallAndDrainsItsFleet(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleet := lab.Fleet(fleetsim.Options{})
	fleet.Occupy(3)
	ingress := serve(lab, harness.Env{"FLEETS": fleet.URL(), "ADMIN_TOKEN": "a-token-for-this-test"})
	page := open(t, ingress)
	page.shows("#calls", "^0$")
	page.shows("#certificate", `^\d+ (day|hour)s?$`)

	call, err := ingress.Dial("wss://" + ingress.HTTPS + "/ws/support-line?key=secret")
	require.NoError(t, err)
	page.shows("#calls", "^1$")
	page.shows("#free", "^12$")
	page.shows("#call-list", `support-line\s+fleet1`)
	page.shows(row("fleet1", "summary"), "^1 through us, 3 bypassed us, 12 free$")
	assert.Equal(t, []int{1, 3, 12}, []int{page.count(".slots .ours"), page.count(".slots .bypass"), page.count(".slots .free")})
	assert.NotContains(t, ingress.API(http.MethodGet, "/stats/data", "").Body, "secret")

	page.click(row("fleet1", "button"))
	page.shows(row("fleet1", ".badge"), "^Draining$")
	page.shows("#notices", "No fleet can take a call")
	page.shows("#events", "fleet set to drain")
	assert.Equal(t, "drain", ingress.Views()[0].State)
	harness.HangUpWhole(t, call)
	page.shows(row("fleet1", ".badge"), "^Drained$")

	// The button has kept the focus through those updates.
	page.do(chromedp.KeyEvent(kb.Enter))
	page.shows(row("fleet1", ".badge"), "^Up$")
	assert.Equal(t, "ready", ingress.Views()[0].State)

	harness.Wait(t, "the graph has two samples", func() bool { return evaluate[int](page, "document.getElementById('calls-line').points.length") > 1 })
	drawn := evaluate[int](page, "document.getElementById('calls-line').points.length")
	page.do(chromedp.Reload())
	page.shows("#link", "^Live$")
	assert.GreaterOrEqual(t, evaluate[int](page, "document.getElementById('calls-line').points.length"), drawn, "a reload lost the graph")
}

func TestPageSaysWhenItLosesTheIngressAndRecovers(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleet := lab.Fleet(fleetsim.Options{})
	ingress := serve(lab, harness.Env{"FLEETS": fleet.URL()})
	page := open(t, ingress)
	fleet.Die()
	page.shows(row("fleet1", ".reason"), "^Down for .*: connection refused$")
	page.shows(row("fleet1", "summary"), "^16 unreachable$")

	ingress.Kill()
	page.shows("#lost", `^Lost contact with Callgate: no connection\. These figures are from \d\d:\d\d`)
	page.click(row("fleet1", "button"))
	page.shows("#failure", "^Setting fleet1 to drain failed: no connection")

	serve(lab, ingress.Env)
	page.shows("#link", "^Live$")
	page.shows("#lost", "^$")
}

func TestTextFromOutsideStaysText(t *testing.T) {
	t.Parallel()
	const (
		text  = "<img src=x id=intruder>\x1b[31m\u202e"
		shown = `<img src=x id=intruder>\x1b[31m\u202e`
	)
	lab := harness.NewLab(t)
	quoted, err := json.Marshal(text)
	require.NoError(t, err)
	reporting := func(body string) string {
		return lab.Server(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, body, quoted) })).URL
	}
	ingress := serve(lab, harness.Env{"FLEETS": strings.Join([]string{
		lab.Fleet(fleetsim.Options{}).URL(),
		reporting(`{"status":"ok","fleet_calls":0,"fleet_max":1,"fleet_available":0,"workers":[{"id":%s,"status":"unreachable"}]}`),
		reporting(`{"status":%s}`),
	}, ",")})
	page := open(t, ingress)
	page.shows(row("fleet2", "summary"), "^1 unreachable$")
	page.shows(row("fleet3", ".reason"), regexp.QuoteMeta(shown))
	page.shows("#events", regexp.QuoteMeta(shown))

	_, err = ingress.Dial("wss://" + ingress.HTTPS + "/ws/" + url.PathEscape(text))
	require.NoError(t, err)
	page.shows("#call-list .bot", regexp.QuoteMeta(shown))
	page.click(row("fleet2", "summary"))
	page.shows(row("fleet2", ".workers"), regexp.QuoteMeta(shown+": unreachable"))

	assert.Zero(t, page.count("#intruder"))
	assert.NotRegexp(t, "[\x1b\u202e]", evaluate[string](page, "document.body.textContent"))
	page.fitsAPhone()
}

func TestPageShowsOldProcessesReservationsAndRedisTrouble(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	notRedis := lab.Server(http.NotFoundHandler()).Listener.Addr().String()
	ingress := serve(lab, harness.Env{"FLEETS": lab.Fleet(fleetsim.Options{}).URL(), "REDIS_URL": "redis://:hidden@" + notRedis})
	page := open(t, ingress)
	ingress.Calls(2)
	ingress.Upgrade()
	ingress.Call()
	ingress.AwaitReports()
	require.Equal(t, http.StatusOK, ingress.API(http.MethodPost, "/api/v1/fleet/pick", `{"ttl_seconds":120}`).Status)

	page.shows(row("fleet1", "summary"), "^1 through us, 2 in old processes, 1 reserved, 12 free$")
	page.shows("#notices", fmt.Sprintf(`(?s)Redis is out of use.*1 old process is finishing calls.*pid %d`, ingress.PIDs()[0]))
	page.shows("#call-list", `fleet1 \(old process\)`)
	assert.NotContains(t, ingress.API(http.MethodGet, "/stats/data", "").Body, "hidden")
}

func TestPageShowsCallsViaOtherIngresses(t *testing.T) {
	t.Parallel()
	lab, port := harness.NewLab(t), harness.SparePort(t)
	harness.StartProgram(t, nil, "redis-server", "--bind", "127.0.0.1", "--port", fmt.Sprint(port), "--save", "").AwaitLog("Ready to accept")

	env := harness.Env{"FLEETS": lab.Fleet(fleetsim.Options{}).URL(), "REDIS_URL": "redis://" + harness.Loopback(port)}
	page := open(t, serve(lab, env))
	serve(lab, env).Calls(2)
	page.shows(row("fleet1", "summary"), "^2 via other ingresses, 14 free$")
	page.shows("#calls-note", "^2 via other ingresses$")
	page.shows("#notices", `^Warning: anyone can call: [^.]*\.$`)
}

func TestOnAHostTheMembersAreWorkers(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	workers, err := fleetsim.StartWorkers(2, lab.Dir, fleetsim.Options{})
	require.NoError(t, err)
	t.Cleanup(workers.Close)
	workers[0].Occupy(1)
	host := lab.Start(harness.Launch{
		Args: []string{"host"}, Env: harness.Env{"WORKERS": filepath.Join(lab.Dir, "worker-*.sock"), "FLEET_CA": ""},
	})
	page := open(t, host)
	page.shows("#fleets-title", "^Workers$")
	page.shows("#conditions", `All 2\s+Up 1\s+Busy 1`)
	page.shows("#free", "^1$")
}

func TestPageStaysUsableWith1250Fleets(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	// On an address of their own, so as to take no port that another test will come back to.
	fleets, err := fleetsim.StartFleets(1250, fleetsim.Options{Addr: "127.0.0.92:0"})
	if err != nil {
		testenv.Missing(t, "cannot simulate so many fleets: "+err.Error())
	}
	t.Cleanup(fleets.Close)
	ingress := serve(lab, harness.Env{"FLEETS_FILE": lab.Write("fleets", fleets.List("")), "CHECK_INTERVAL": "1m"})
	page := open(t, ingress)
	page.shows("#free", "^20,000$")
	page.click("#next")
	page.shows("#range", "^51–100 of 1,250$")
	assert.Equal(t, 50, page.count(".fleet"))

	page.do(chromedp.SendKeys(chromedp.ID("search"), "FLEET1234"))
	page.shows("#fleets .name", "^fleet1234$")
	page.click(row("fleet1234", "button"))
	page.shows("#conditions", `All 1,250\s+Up 1,249\s+Draining 1$`)
	page.do(chromedp.SendKeys(chromedp.ID("search"), strings.Repeat(kb.Backspace, len("FLEET1234"))))
	page.shows("#range", "^1–50 of 1,250$")
	page.fitsAPhone()
	page.click("[data-condition=drain]")
	page.shows("#fleets .name", "^fleet1234$")

	assert.Less(t, len(ingress.API(http.MethodGet, "/stats/data", "").Body), 64<<10)
}

func TestPageIsServedUnderAStrictPolicy(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	ingress := serve(lab, harness.Env{"FLEETS": lab.Fleet(fleetsim.Options{}).URL()})
	for _, path := range []string{"/stats", "/stats/", "/stats;norefresh"} {
		response := ingress.API(http.MethodGet, path, "")
		assert.Contains(t, response.Body, "<title>Callgate</title>", path)
		assert.Regexp(t, `^default-src 'none';.*frame-ancestors 'none'`, response.Header.Get("Content-Security-Policy"))
		assert.NotContains(t, response.Header.Get("Content-Security-Policy"), "unsafe")
	}
	for _, path := range []string{"/stats/missing.js", "/stats/../stats.go", "/stats/."} {
		assert.Equal(t, http.StatusNotFound, ingress.API(http.MethodGet, path, "").Status, path)
	}
	assert.Equal(t, http.StatusMethodNotAllowed, ingress.API(http.MethodPost, "/stats", "").Status)
}
