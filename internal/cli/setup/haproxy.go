package setup

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"callgate/internal/access"
	"callgate/internal/fleet"
	"callgate/internal/textfile"
	"callgate/tlsconf"
)

// Import says how to read an HAProxy configuration.
type Import struct {
	// Frontend and Backend name the sections that carry calls, where that is not clear.
	// Backend may name several, separated by commas.
	Frontend, Backend string
	// DropAccessRules goes on past the rules that a carriers file cannot state.
	DropAccessRules bool
	// DropUnconverted goes on past the other lines that are neither converted nor harmless.
	DropUnconverted bool
	Environ         []string // for the variables in the file

	dir string // of the file
}

// FromHAProxy plans an ingress that takes the place of the HAProxy configured
// in a file. Each line is converted, or is harmless and listed, or stops the import.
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
	im.otherListeners(l)
	lay, err := im.layOut(l)
	if err != nil {
		return nil, err
	}
	l.backends = slices.DeleteFunc(l.backends, func(backend *section) bool { return !lay.uses(backend) })
	im.timeouts(l.backends)
	all, err := im.planPools(l, lay)
	if err != nil {
		return nil, err
	}
	im.writePools(all)
	im.writeCarriers(lay, all)
	im.judgeTheRest(l)
	if err := im.stopAtGaps(l); err != nil {
		return nil, err
	}
	loaded, err := im.check()
	if err != nil {
		return nil, err
	}
	if _, err := checkFleetsFile(im.fleets, FleetsFile, loaded); err != nil {
		return nil, fmt.Errorf("%w; rename the backend or server that this comes from", err)
	}
	im.listTheRest(l)
	return im.Plan, nil
}

func mentions(directives []*directive, text string) bool {
	return slices.ContainsFunc(directives, func(d *directive) bool { return strings.Contains(d.text(), text) })
}

func (im importer) timeouts(backends []*section) {
	of := func(kind string) (lines []*directive) {
		for _, backend := range backends {
			lines = append(lines, backend.last("timeout", kind))
		}
		return lines
	}
	im.timeout("CONNECT_TIMEOUT", of("connect")...)
	if im.timeout("RESPONSE_TIMEOUT", of("server")...) >= 10*time.Second {
		im.warn("CALLGATE_RESPONSE_TIMEOUT=%s, from timeout server, leaves no time for a retry: Exotel waits 10s", im.get("RESPONSE_TIMEOUT"))
	}
	im.timeout("QUEUE_TIMEOUT", of("queue")...)
	im.timeout("TUNNEL_TIMEOUT", of("tunnel")...)
	if t := im.timeout("CHECK_TIMEOUT", of("check")...); t > 0 && t <= 6*time.Second {
		im.warn("CALLGATE_CHECK_TIMEOUT=%s, from timeout check, can eject a healthy fleet: a busy one takes up to 6s", im.get("CHECK_TIMEOUT"))
	}
	im.timeout("SHUTDOWN_TIMEOUT", im.global.last("hard-stop-after"))
}

// timeout carries over the longest time that one of the lines ends in, and returns it. A line may be nil.
func (im importer) timeout(name string, lines ...*directive) (longest time.Duration) {
	times := map[*directive]time.Duration{}
	for _, d := range lines {
		if d == nil {
			continue
		}
		t, err := fleet.ParseHAProxyTime(d.words[len(d.words)-1])
		if err != nil || t < time.Millisecond {
			d.note = "not a time that CALLGATE_" + name + " takes"
			continue
		}
		times[d] = t
		if t > longest {
			longest = t
			im.convert(d, name, formatTime(t))
		}
	}
	for d, t := range times {
		d.carried = t == longest
		if !d.carried {
			d.note = "all pools have the longest, " + formatTime(longest)
		}
	}
	return longest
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
