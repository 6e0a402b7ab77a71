package setup

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

const fleetCheckPath = "/health/fleet"

// probes carries over how the servers are checked.
func (im importer) probes(backend *section) {
	option := backend.last("option", "httpchk")
	if option == nil || backend.turnsOff(option) {
		im.set("CHECK_EXPECT", "connect")
		return
	}
	method, path, headers := probeRequest(option, backend.last("http-check", "send"))
	if path != fleetCheckPath {
		im.set("CHECK_PATH", path)
	}
	if len(headers) > 0 {
		im.set("CHECK_HEADERS", strings.Join(headers, ", "))
	}
	if !strings.EqualFold(method, "GET") {
		im.warn("line %d: probes use GET, where HAProxy used %s", option.line, method)
	}
	expect := backend.all("http-check", "expect")
	if path == fleetCheckPath || mentions(expect, "fleet_available") {
		option.carried = !builtIn.MatchString(option.text())
		return
	}
	im.set("CHECK_EXPECT", "status")
	option.carried = true
	for _, d := range expect {
		d.note = "any 2xx or 3xx passes"
	}
}

// probeRequest reads option httpchk [[METHOD] URI [VERSION]], and send, which may be nil.
func probeRequest(option, send *directive) (method, path string, headers []string) {
	method, path = "OPTIONS", cmp.Or(option.word(2), "/")
	if option.word(3) != "" {
		method, path = option.word(2), option.word(3)
	}
	// Before http-check send, headers were written after the version.
	afterVersion := strings.Join(option.words[min(4, len(option.words)):], " ")
	headers = slices.DeleteFunc(strings.Split(afterVersion, `\r\n`)[1:], func(h string) bool { return h == "" })
	if send == nil {
		return method, path, headers
	}
	send.carried = true
	for i := 2; i < len(send.words); i += 2 {
		switch keyword := strings.ToLower(send.words[i]); {
		case keyword == "meth":
			method = send.word(i + 1)
		case keyword == "uri":
			path = send.word(i + 1)
		case keyword == "hdr":
			if value := send.word(i + 2); strings.Contains(value, "%[") {
				send.carried, send.note = false, "a header's value must be fixed"
			} else {
				headers = append(headers, send.word(i+1)+": "+value)
			}
			i++
		case keyword != "ver":
			send.carried, send.note = false, "only its uri and hdr are carried over"
		}
	}
	return method, path, headers
}

// retryOn carries over the statuses after which another fleet is tried.
func (im importer) retryOn(backend *section) {
	d := backend.last("retry-on")
	if d == nil {
		return
	}
	var statuses []string
	for _, word := range d.words[1:] {
		_, notStatus := strconv.Atoi(word)
		switch word = strings.ToLower(word); {
		case word == "429":
			im.set("RETRY_429", "true")
		case word == "all-retryable-errors":
			statuses = append(statuses, "500", "502", "503", "504")
		case notStatus == nil:
			statuses = append(statuses, word)
		}
	}
	slices.Sort(statuses)
	im.set("RETRY_STATUSES", cmp.Or(strings.Join(slices.Compact(statuses), ","), "none"))
	d.carried = true
}
