package setup

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"callgate/internal/access"
	"callgate/internal/fleet"
	"callgate/internal/textfile"
	"callgate/tlsconf"
)

// builtIn matches the directives whose work Callgate does with no setting.
var builtIn = regexp.MustCompile(`(?i)^(mode http|balance leastconn|option (forwardfor|redispatch)|timeout http-request 10s|` +
	`option httpchk (GET )?/health/fleet|http-check expect \S+ .*fleet_available.*|stats (enable|uri /stats)|` +
	`http-request return status 200 .*if \{ path /haproxy-health \}|` +
	`http-request return status 404 unless \{ path_beg /ws/ /exotel/ \})$`)

// Import says how to read an HAProxy configuration.
type Import struct {
	// Frontend and Backend name the sections that carry calls, where that is not clear.
	Frontend, Backend string
	// DropAccessRules goes on past the rules that a carriers file cannot state.
	DropAccessRules bool
	Environ         []string // for the variables in the file

	dir string // of the file
}

// FromHAProxy plans an ingress that takes the place of the HAProxy configured
// in a file. It fails rather than admit a caller whom HAProxy refuses.
func FromHAProxy(file string, how Import) (*Plan, error) {
	text, err := textfile.Read(file)
	if err != nil {
		return nil, fmt.Errorf("HAProxy configuration: %w", err)
	}
	how.dir = filepath.Dir(file)
	p, err := how.read(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	// Only warnings: the files may be meant for another machine.
	if _, err := tlsconf.New(tlsconf.Options{CertFile: p.get("TLS_CERT"), Off: p.get("TLS") == "off"}); err != nil {
		p.warn("%v; put that right, or change CALLGATE_TLS_CERT, before starting", err)
	}
	if _, err := access.Parse(access.Listing{Name: CarriersFile, Text: p.carriers}); err != nil && p.carriers != "" {
		p.warn("%v; put that right before starting", err)
	}
	return p, nil
}

// importer fills in a Plan, and marks each directive that it carries over.
type importer struct {
	*Plan
	Import
	sections []*section
	global   *section
}

func (how Import) read(text string) (*Plan, error) {
	sections, err := parseSections(text, newEnvironment(how.Environ))
	if err != nil {
		return nil, err
	}
	im := importer{Plan: new(Plan), Import: how, sections: sections, global: sections[0]}
	l, err := im.chooseLeg()
	if err != nil {
		return nil, err
	}
	if err := im.callListener(l.bind); err != nil {
		return nil, err
	}
	im.httpListener(l.bind)
	im.adminSocket()
	im.adminListener()
	if err := im.routes(l); err != nil {
		return nil, err
	}
	im.set("BACKEND_NAME", l.backend.name)
	im.timeouts(l.backend)
	im.probes(l.backend)
	im.retryOn(l.backend)
	if im.get("CHECK_HEADERS") != "" {
		im.warn("CALLGATE_CHECK_HEADERS may hold a secret; let the group callgate read %s", SettingsFile)
	}
	if err := im.servers(l.backend); err != nil {
		return nil, err
	}
	if _, err := im.check(); err != nil {
		return nil, err
	}
	im.listTheRest()
	return im.Plan, nil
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
