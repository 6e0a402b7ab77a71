package harness

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/stretchr/testify/require"

	"callgate/internal/sim/loadgen"
)

// URL returns the address of a call.
func (p *Process) URL() string { return "wss://" + p.HTTPS + "/ws/bot" }

// Call places a call that must be answered.
func (p *Process) Call() *loadgen.Call {
	p.T.Helper()
	call, err := p.Dial(p.URL())
	require.NoError(p.T, err)
	return call
}

// Calls places n calls at once, which must all be answered.
func (p *Process) Calls(n int) []*loadgen.Call {
	p.T.Helper()
	answered, statuses := p.Burst(slices.Repeat([]string{p.URL()}, n)...)
	require.Equal(p.T, map[int]int{http.StatusSwitchingProtocols: n}, statuses)
	return answered
}

// Response is a whole HTTP response.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// Do sends a request on a new connection, trusting the lab and following no redirect.
func (l *Lab) Do(request *http.Request) (Response, error) {
	client := http.Client{
		Timeout:       Patience,
		Transport:     &http.Transport{TLSClientConfig: l.TLS(), DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Response{Status: response.StatusCode, Header: response.Header, Body: string(body)}, err
}

// TryAPI asks the admin listener, with the token if there is one. Any goroutine may call it.
func (p *Process) TryAPI(method, path, body string) (Response, error) {
	request, err := http.NewRequest(method, "http://"+p.Admin+path, strings.NewReader(body))
	if err != nil {
		return Response{}, err
	}
	if token := p.Env["ADMIN_TOKEN"]; token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return p.Do(request)
}

// API is TryAPI for a request that must get some response.
func (p *Process) API(method, path, body string) Response {
	p.T.Helper()
	response, err := p.TryAPI(method, path, body)
	require.NoError(p.T, err)
	return response
}

// FleetView is a fleet in the admin API. It is spelt out here, so that a renamed
// field fails the tests.
type FleetView struct {
	Name       string          `json:"name"`
	URL        string          `json:"url"`
	Health     string          `json:"health"`
	Reason     string          `json:"reason"`
	State      string          `json:"state"`
	Calls      int             `json:"calls"`
	Cap        int             `json:"cap"`
	Free       int             `json:"free"`
	Reserved   int             `json:"reserved"`
	Old        int             `json:"calls_in_old_processes"`
	Foreign    int             `json:"calls_via_other_ingresses"`
	LastReport json.RawMessage `json:"last_report"`
}

// Views lists the fleets.
func (p *Process) Views() []FleetView {
	p.T.Helper()
	response := p.API(http.MethodGet, "/api/v1/fleets", "")
	var views []FleetView
	require.NoError(p.T, json.Unmarshal([]byte(response.Body), &views), response.Body)
	return views
}

// AwaitFleet waits until the named fleet is listed and meets condition, and returns it.
func (p *Process) AwaitFleet(name, what string, condition func(FleetView) bool) (found FleetView) {
	p.T.Helper()
	Wait(p.T, name+" "+what, func() bool {
		return slices.ContainsFunc(p.Views(), func(view FleetView) bool {
			found = view
			return view.Name == name && condition(view)
		})
	})
	return found
}

// AwaitReports waits until every fleet has reported.
func (p *Process) AwaitReports() {
	p.T.Helper()
	Wait(p.T, "every fleet has reported", func() bool {
		return !slices.ContainsFunc(p.Views(), func(view FleetView) bool { return !strings.HasPrefix(string(view.LastReport), "{") })
	})
}

// AwaitCalls waits until so many calls count against the caps.
func (p *Process) AwaitCalls(n int) {
	p.T.Helper()
	Wait(p.T, strconv.Itoa(n)+" calls are counted", func() bool {
		total := 0
		for _, view := range p.Views() {
			total += view.Calls
		}
		return total == n
	})
}

// Metric returns the value of a series that must exist, written as /metrics has it:
// callgate_fleet_up{fleet="fleet1"}.
func (p *Process) Metric(series string) float64 {
	p.T.Helper()
	_, rest, found := strings.Cut(p.API(http.MethodGet, "/metrics", "").Body, "\n"+series+" ")
	require.True(p.T, found, "there is no series %s", series)
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	require.NoError(p.T, err)
	return value
}
