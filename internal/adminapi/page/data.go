package page

import (
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/buildinfo"
	"callgate/internal/call/history"
	"callgate/internal/logging"
	"callgate/internal/printable"
)

// The page is sent one screenful, so its size hardly grows with the ingress's.
const (
	fleetsPerPage = 50
	maxPageCalls  = 50
	maxPageEvents = 50
	maxPageText   = 200 // bytes of a text from outside, before escaping
)

// pageQuery is the part of the fleets that the operator is looking at.
type pageQuery struct {
	search    string // in lower case
	condition api.Condition
	page      int // from 0
}

func parsePageQuery(values url.Values) pageQuery {
	page, _ := strconv.Atoi(values.Get("page"))
	return pageQuery{
		search:    strings.ToLower(strings.TrimSpace(values.Get("search"))),
		condition: api.Condition(values.Get("condition")),
		page:      max(page, 0),
	}
}

func (q pageQuery) narrows() bool { return q.search != "" || q.condition != "" }

func (q pageQuery) matches(f adminapi.Fleet) bool {
	if q.condition != "" && q.condition != f.Condition() {
		return false
	}
	return q.search == "" || strings.Contains(strings.ToLower(f.Name+" "+f.Pool+" "+f.URL+" "+f.Reason+" "+f.Detail.Failing.Reason), q.search)
}

// pageData is one update of the page. Its shape is private to the page.
type pageData struct {
	Process pageProcess   `json:"process"`
	Load    adminapi.Load `json:"load"`
	Queue   int           `json:"queue"`
	Held    int           `json:"held"`
	Served  int           `json:"served"`
	Refused int           `json:"refused"`
	History []loadSample  `json:"history,omitempty"`

	pagePools
	Alarms []string `json:"alarms,omitempty"`

	Conditions map[api.Condition]int `json:"conditions"` // of all fleets
	Matches    int                   `json:"matches"`
	Page       int                   `json:"page"`
	PageSize   int                   `json:"pageSize"`
	Fleets     []pageFleet           `json:"fleets,omitempty"`

	CallCount int             `json:"callCount"` // on the fleets that match
	Calls     []pageCall      `json:"calls,omitempty"`
	Events    []logging.Event `json:"events,omitempty"`
}

type pageProcess struct {
	Host         string           `json:"host"`
	Version      string           `json:"version"`
	Uptime       int              `json:"uptime"`
	Workers      bool             `json:"workers"`
	Stopping     bool             `json:"stopping"`
	OldProcesses []int            `json:"oldProcesses,omitempty"`
	Redis        bool             `json:"redis"`
	Open         string           `json:"open,omitempty"` // why anyone can call
	RedisError   string           `json:"redisError,omitempty"`
	Certificate  *pageCertificate `json:"certificate,omitempty"` // the first to expire

	CertificateProblems []certificateProblem `json:"certificateProblems,omitempty"`
}

type pageCall struct {
	ID      string `json:"id"`
	Bot     string `json:"bot"`
	Fleet   string `json:"fleet"`
	Caller  string `json:"caller"`
	Age     int    `json:"age"`
	Silence int    `json:"silence"`
	Old     bool   `json:"old,omitempty"` // carried by an older process
}

func (s *server) pageData(query pageQuery) pageData {
	fleets, outcomes := s.AllFleets(), s.Outcomes()
	data := pageData{
		Process: s.pageProcess(), Load: adminapi.SumLoad(fleets), Queue: s.Pool.Waiting(), Held: s.Held(),
		Served: outcomes.Connected, Refused: outcomes.Full + outcomes.Unserved, History: s.graph.samples.List(),
		Conditions: map[api.Condition]int{}, PageSize: fleetsPerPage,
	}

	pools, member := s.Pools(fleets), "fleet"
	if s.Workers {
		member = "worker"
	}
	data.pagePools, data.Alarms = describePools(pools), pools.Alarms(member)
	rank := pools.Rank()
	slices.SortStableFunc(fleets, func(a, b adminapi.Fleet) int { return rank(a.Pool) - rank(b.Pool) })

	for _, f := range fleets {
		data.Conditions[f.Condition()]++
	}
	fleets = slices.DeleteFunc(fleets, func(f adminapi.Fleet) bool { return !query.matches(f) })
	if len(fleets) > fleetsPerPage { // a shorter list hides nothing, so its buttons can stay where they are
		fleets = troubleFirst(fleets)
	}
	data.Matches = len(fleets)
	data.Page = min(query.page, max(len(fleets)-1, 0)/fleetsPerPage)
	first := data.Page * fleetsPerPage
	for _, f := range fleets[first:min(first+fleetsPerPage, len(fleets))] {
		data.Fleets = append(data.Fleets, describeForPage(f))
	}

	data.Calls, data.CallCount = s.pageCalls(query, fleets)
	events := s.Log.Events()
	slices.Reverse(events)
	data.Events = events[:min(len(events), maxPageEvents)]
	return data
}

// troubleFirst moves the fleets that are down or failing to the front, and otherwise keeps the order.
func troubleFirst(fleets []adminapi.Fleet) []adminapi.Fleet {
	var trouble, rest []adminapi.Fleet
	for _, f := range fleets {
		if c := f.Condition(); c == api.IsDown || c == api.IsFailing {
			trouble = append(trouble, f)
		} else {
			rest = append(rest, f)
		}
	}
	return append(trouble, rest...)
}

func (s *server) pageProcess() pageProcess {
	host, _ := os.Hostname()
	process := pageProcess{
		Host: host, Version: buildinfo.Version(), Uptime: int(time.Since(s.Process.Started()).Seconds()),
		Workers: s.Workers, Stopping: s.Process.Stopping(), OldProcesses: s.Process.Elders(),
	}
	process.Open = s.Settings.AccessWarning()
	var trouble error
	if process.Redis, trouble = s.Process.Redis(); trouble != nil {
		process.RedisError = pageText(trouble.Error())
	}
	process.Certificate, process.CertificateProblems = describeCertificates(s.Certificates.States())
	return process
}

// pageCalls returns the newest calls on the fleets that match, and how many there are in all.
func (s *server) pageCalls(query pageQuery, matching []adminapi.Fleet) (newest []pageCall, count int) {
	wanted := make(map[balancer.ID]bool, len(matching))
	for _, f := range matching {
		wanted[f.Detail.ID], wanted[balancer.ID(f.URL)] = true, true // as in live.Call.On
	}
	pid := os.Getpid()
	for _, call := range slices.Backward(s.Process.List()) {
		if query.narrows() && !wanted[call.FleetID] {
			continue
		}
		count++
		if count <= maxPageCalls {
			newest = append(newest, pageCall{
				ID: call.ID, Bot: pageText(call.Bot), Fleet: call.Fleet, Caller: pageText(history.NameCaller(call.Carrier, call.Caller)),
				Age: int(call.AgeSeconds), Silence: int(call.SilenceSeconds), Old: call.PID != pid,
			})
		}
	}
	return newest, count
}

// pageText bounds a text from outside and makes its control characters visible.
func pageText(text string) string {
	if len(text) > maxPageText {
		text = strings.ToValidUTF8(text[:maxPageText], "") + "…"
	}
	return printable.String(text)
}
