package setup

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"callgate/internal/fleet"
	"callgate/internal/printable"
	"callgate/internal/textfile"
	"callgate/tlsconf"
)

// builtIn matches the directives whose work Callgate does with no setting.
var builtIn = regexp.MustCompile(`(?i)^(mode http|balance leastconn|option (forwardfor|redispatch)|timeout http-request 10s|` +
	`retry-on( conn-failure| empty-response| response-timeout)+|option httpchk (GET )?/health/fleet|` +
	`http-check expect \S+ .*fleet_available.*|stats (enable|uri /stats)|` +
	`http-request return status 200 .* if \{ path /haproxy-health \}|` +
	`http-request return status 404 unless \{ path_beg /ws/ /exotel/ \})$`)

// FromHAProxy plans an ingress that takes the place of the HAProxy configured
// in a file.
func FromHAProxy(file string) (*Plan, error) {
	text, err := textfile.Read(file)
	if err != nil {
		return nil, fmt.Errorf("HAProxy configuration: %w", err)
	}
	p, err := importHAProxy(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	// Only a warning: the files may be meant for another machine.
	if _, err := tlsconf.New(tlsconf.Options{CertFile: p.get("TLS_CERT")}); err != nil {
		p.warn("%v; put that right, or change CALLGATE_TLS_CERT, before starting", err)
	}
	return p, nil
}

// importer fills in a Plan, and marks each directive that it carries over.
type importer struct {
	*Plan
	sections []*section
	global   *section
}

func importHAProxy(text string) (*Plan, error) {
	sections, err := parseSections(text)
	if err != nil {
		return nil, err
	}
	im := importer{Plan: new(Plan), sections: sections, global: sections[0]}
	front, err := im.httpsListener()
	if err != nil {
		return nil, err
	}
	certbot := im.httpListener()
	im.adminListener()
	backend, err := im.fleetBackend(front, certbot)
	if err != nil {
		return nil, err
	}
	im.set("BACKEND_NAME", backend.name)
	im.timeouts(backend)
	if err := im.servers(backend); err != nil {
		return nil, err
	}
	if _, err := im.check(); err != nil {
		return nil, err
	}
	im.listTheRest()
	return im.Plan, nil
}

// fleetBackend picks the backend that calls go to: one that probes
// /health/fleet, or else one that front routes to, or else the largest.
func (im importer) fleetBackend(front, certbot *section) (*section, error) {
	routes := append(front.all("default_backend"), front.own("use_backend")...)
	routed := map[string]bool{front.name: front.kind == "listen"}
	for _, route := range routes {
		routed[route.word(1)] = true
	}
	var best *section
	var bestRank []int
	for _, s := range im.sections {
		if !s.hasServers() || s == certbot {
			continue
		}
		rank := []int{0, 0, len(s.own("server"))}
		if mentions(append(s.all("option", "httpchk"), s.all("http-check")...), "/health/fleet") {
			rank[0] = 1
		}
		if routed[s.name] {
			rank[1] = 1
		}
		if slices.Compare(rank, bestRank) > 0 {
			best, bestRank = s, rank
		}
	}
	if best == nil {
		return nil, errors.New("no backend has server lines, so there are no fleets to carry over")
	}
	for _, route := range routes {
		if route.word(1) == best.name && route.is("default_backend") {
			route.carried = true
		} else if route.word(1) == best.name {
			route.note = "calls on /ws/ and /exotel/ go to the fleets, and nothing else does"
		}
	}
	return best, nil
}

func mentions(directives []*directive, text string) bool {
	return slices.ContainsFunc(directives, func(d *directive) bool { return strings.Contains(d.text(), text) })
}

func (im importer) timeouts(backend *section) {
	im.timeout("CONNECT_TIMEOUT", backend.last("timeout", "connect"))
	if im.timeout("RESPONSE_TIMEOUT", backend.last("timeout", "server")) >= 10*time.Second {
		im.warn("CALLGATE_RESPONSE_TIMEOUT=%s, from timeout server, leaves no time for a retry: Exotel waits 10s", im.get("RESPONSE_TIMEOUT"))
	}
	im.timeout("QUEUE_TIMEOUT", backend.last("timeout", "queue"))
	im.timeout("TUNNEL_TIMEOUT", backend.last("timeout", "tunnel"))
	if t := im.timeout("CHECK_TIMEOUT", backend.last("timeout", "check")); t > 0 && t <= 6*time.Second {
		im.warn("CALLGATE_CHECK_TIMEOUT=%s, from timeout check, can eject a healthy fleet: a busy one takes up to 6s", im.get("CHECK_TIMEOUT"))
	}
	im.timeout("SHUTDOWN_TIMEOUT", im.global.last("hard-stop-after"))
	if d := backend.last("retries"); d != nil && d.word(1) != "" {
		im.set("RETRIES", d.word(1))
		d.carried = true
	}
}

// timeout carries over the time that d ends in, and returns it. d may be nil.
func (im importer) timeout(name string, d *directive) time.Duration {
	if d == nil {
		return 0
	}
	t, err := fleet.ParseHAProxyTime(d.words[len(d.words)-1])
	if err != nil || t < time.Millisecond {
		d.note = "not a time that CALLGATE_" + name + " takes; its default applies"
		return 0
	}
	im.set(name, formatTime(t))
	d.carried = true
	return t
}

// formatTime writes a time so that both HAProxy and Go read it.
func formatTime(t time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{time.Hour, "h"}, {time.Minute, "m"}, {time.Second, "s"}} {
		if t%unit.size == 0 {
			return fmt.Sprintf("%d%s", t/unit.size, unit.name)
		}
	}
	return fmt.Sprintf("%dms", t.Milliseconds())
}

// servers writes a whole server line for each fleet, with default-server folded
// in and only the keywords that are honoured.
func (im importer) servers(backend *section) error {
	// Each line keeps its number, so that messages point into the original.
	var lines []string
	for _, d := range append(backend.all("default-server"), backend.own("server")...) {
		for len(lines) < d.line {
			lines = append(lines, "")
		}
		for _, word := range d.words {
			lines[d.line-1] += quote(word) + " "
		}
		d.carried = true
	}
	specs, warnings, err := fleet.ParseFile(strings.Join(lines, "\n"), "backend "+printable.String(backend.name))
	if err != nil {
		return err
	}
	im.Fleets, im.Warnings = len(specs), append(im.Warnings, warnings...)
	if slices.ContainsFunc(specs, func(s fleet.Spec) bool { return s.Cap == 0 }) {
		im.warn("a server with no maxconn had no cap in HAProxy; here CALLGATE_MAXCONN applies, 16 by default")
	}
	text := []string{fleetsHeader}
	base := im.base("ca-base")
	for _, spec := range specs {
		spec.CAFile = under(base, spec.CAFile)
		text = append(text, serverLine(spec))
	}
	im.fleets = strings.Join(text, "")
	return nil
}

func serverLine(spec fleet.Spec) string {
	line := "server " + spec.Name + " " + spec.Address
	add := func(wanted bool, words string) {
		if wanted {
			line += " " + words
		}
	}
	add(spec.TLS, "ssl")
	add(spec.TLS && !spec.SkipVerify, "verify required")
	add(spec.SkipVerify, "verify none")
	add(spec.CAFile != "", "ca-file "+quote(spec.CAFile))
	add(spec.SNI != "", "sni str("+spec.SNI+")")
	add(spec.Cap > 0, fmt.Sprint("maxconn ", spec.Cap))
	add(spec.Interval > 0, "inter "+formatTime(spec.Interval))
	add(spec.Fall > 0, fmt.Sprint("fall ", spec.Fall))
	add(spec.Rise > 0, fmt.Sprint("rise ", spec.Rise))
	add(spec.Disabled, "disabled")
	return line + "\n"
}

// base returns the directory that ca-base or crt-base names, or nothing.
func (im importer) base(keyword string) string {
	d := im.global.last(keyword)
	if d == nil {
		return ""
	}
	d.carried = true
	return d.word(1)
}

func under(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

func (im importer) listTheRest() {
	var rest []*directive
	for _, s := range im.sections {
		rest = append(rest, s.directives...)
	}
	slices.SortFunc(rest, func(a, b *directive) int { return cmp.Compare(a.line, b.line) })
	for _, d := range rest {
		switch {
		case d.carried:
		case builtIn.MatchString(d.text()):
			im.BuiltIn = append(im.BuiltIn, d.String())
		default:
			im.Skipped = append(im.Skipped, d.String())
		}
	}
}
