package setup

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const fleetCheckPath = "/health/fleet"

var (
	// expectsSuccess matches what only a 2xx or 3xx meets, what asks of the body, and a failure that is ruled out.
	expectsSuccess = regexp.MustCompile(`(?i)^http-check expect( \S+-status \S+| (comment|min-recv) \S+)* ` +
		`(status [23]\d\d([-,][23]\d\d)*|rstatus \^?\(?([23]|\[2-?3\]|2\|3)[^45]*|(! )?(r?string|string-lf|f?hdr) .*)$`)
	readsOnly = regexp.MustCompile(`(?i)^(GET|HEAD|OPTIONS)$`)
)

// probe is the request of an HTTP check.
type probe struct {
	method, path string
	headers      []string
}

// probes returns the settings for how a backend's servers are checked. A check that
// Callgate cannot repeat becomes a connection, since a wrong one would eject every fleet.
func (im importer) probes(backend *section) settings {
	byConnecting := settings{{name: "CHECK_EXPECT", value: "connect"}}
	option := backend.last("option", "httpchk")
	if option == nil || backend.turnsOff(option) {
		return byConnecting
	}
	send, expect := backend.last("http-check", "send"), backend.all("http-check", "expect")
	request, isFixed := probeRequest(option, send)
	readsReport := request.path == fleetCheckPath || mentions(expect, "fleet_available")
	var converted settings
	if request.path != fleetCheckPath {
		converted.set("CHECK_PATH", request.path)
	}
	if len(request.headers) > 0 {
		converted.set("CHECK_HEADERS", strings.Join(request.headers, ", "))
	}
	if !readsReport {
		converted.set("CHECK_EXPECT", "status")
	}

	obstacle, why := probeObstacle(backend, readsReport)
	if isPlain := isFixed && readsOnly.MatchString(request.method) && converted.refusal() == nil; !isPlain {
		obstacle, why = cmp.Or(send, option), "a probe is a plain GET with fixed headers, and no upgrade"
	}
	if obstacle != nil {
		im.warnOnce("line %d: %s, so probes only connect (CHECK_EXPECT=connect)", obstacle.line, why)
		if obstacle == send {
			im.warnOnce("line %d: option httpchk becomes connect probes", option.line)
		}
		return byConnecting
	}
	if !strings.EqualFold(request.method, "GET") {
		im.warnOnce("line %d: probes use GET, where HAProxy used %s", option.line, request.method)
	}
	option.carried = !builtIn.MatchString(option.text())
	if send != nil {
		send.carried = true
	}
	for _, d := range expect {
		if !readsReport {
			d.note = "any 2xx or 3xx passes"
		}
	}
	return converted
}

// probeObstacle returns a line, other than that of the request, which keeps Callgate from
// repeating the backend's HTTP check.
func probeObstacle(backend *section, readsReport bool) (_ *directive, why string) {
	if sends := backend.own("http-check", "send"); len(sends) > 1 {
		return sends[1], "a probe is one request"
	}
	for _, d := range backend.all("http-check") {
		switch {
		case d.is("http-check", "connect") && d.index("port")+d.index("addr") > 0:
			return d, "a probe goes where calls go"
		case d.is("http-check", "expect") && !readsReport && !expectsSuccess.MatchString(d.text()):
			return d, "a probe passes only with 2xx or 3xx"
		}
	}
	servers := backend.servers()
	for _, s := range servers {
		if s.isCheckedElsewhere() {
			return s.directive, "a probe goes where calls go"
		}
	}
	isChecked := slices.ContainsFunc(servers, func(s server) bool { return s.all.isOn("check") })
	if !isChecked && !readsReport {
		return backend.last("option", "httpchk"), "no server has the keyword check"
	}
	return nil, ""
}

// probeRequest reads option httpchk [[METHOD] URI [VERSION]], and send, which may be nil.
// It reports false if the request has a body, or parts that are worked out each time.
func probeRequest(option, send *directive) (p probe, isFixed bool) {
	p.method, p.path = "OPTIONS", cmp.Or(option.word(2), "/")
	if option.word(3) != "" {
		p.method, p.path = option.word(2), option.word(3)
	}
	// Before http-check send, headers were written after the version.
	afterVersion := strings.Join(option.words[min(4, len(option.words)):], " ")
	p.headers = slices.DeleteFunc(strings.Split(afterVersion, `\r\n`)[1:], func(h string) bool { return h == "" })
	for i := 2; send != nil && i < len(send.words); i += 2 {
		switch strings.ToLower(send.words[i]) {
		case "meth":
			p.method = send.word(i + 1)
		case "uri":
			p.path = send.word(i + 1)
		case "hdr":
			p.headers = append(p.headers, send.word(i+1)+": "+send.word(i+2))
			i++
		case "ver", "comment":
		default:
			return p, false
		}
	}
	return p, send == nil || !strings.Contains(send.text(), "%[")
}

// retries returns the settings for when another fleet is tried.
func (im importer) retries(backend *section) (all settings) {
	convert := func(d *directive, converted settings) {
		if err := converted.refusal(); err != nil {
			im.cannotConvert(d, err.Error())
			return
		}
		all, d.carried = append(all, converted...), true
	}
	if d := backend.last("retries"); d != nil && d.word(1) != "" {
		convert(d, settings{{name: "RETRIES", value: d.word(1)}})
	}
	if d := backend.last("retry-on"); d != nil {
		convert(d, retryOn(d.words[1:]))
	}
	return all
}

func retryOn(words []string) (converted settings) {
	var statuses []string
	for _, word := range words {
		_, notStatus := strconv.Atoi(word)
		switch word = strings.ToLower(word); {
		case word == "429":
			converted.set("RETRY_429", "true")
		case word == "all-retryable-errors":
			statuses = append(statuses, "500", "502", "503", "504")
		case notStatus == nil:
			statuses = append(statuses, word)
		}
	}
	slices.Sort(statuses)
	converted.set("RETRY_STATUSES", cmp.Or(strings.Join(slices.Compact(statuses), ","), "none"))
	return converted
}
