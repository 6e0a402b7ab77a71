package setup

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/fleet"
	"callgate/internal/printable"
)

const challengePath = "/.well-known/acme-challenge"

// impliedByBind matches the options of a bind line that need no setting.
var impliedByBind = regexp.MustCompile(`(?i) (ssl-min-ver TLSv1\.2|alpn http/1\.1|ssl|v4v6)( |$)`)

// bind is a bind line for a TCP address.
type bind struct {
	*directive
	section    *section
	host, port string
}

func (im importer) binds() []bind {
	var binds []bind
	for _, s := range im.sections {
		for _, d := range s.own("bind") {
			first, _, _ := strings.Cut(d.word(1), ",")
			host, port, err := net.SplitHostPort(fleet.HAProxyAddress(first))
			if err == nil && s.accepts() && !strings.Contains(host, "@") {
				binds = append(binds, bind{d, s, strings.TrimPrefix(host, "*"), port})
			}
		}
	}
	return binds
}

func (b bind) tls() bool { return b.index("ssl") > 0 }

// forStats reports whether the listener is for operators alone.
func (b bind) forStats() bool {
	s := b.section
	routes := len(s.own("default_backend")) + len(s.own("use_backend")) + len(s.own("server"))
	return routes == 0 && (len(s.own("stats")) > 0 || mentions(s.directives, "prometheus-exporter"))
}

// find returns the wanted bind on the usual port, or else the first wanted one.
func (im importer) find(usualPort string, wanted func(bind) bool) (bind, bool) {
	binds := slices.DeleteFunc(im.binds(), func(b bind) bool { return !wanted(b) })
	if len(binds) == 0 {
		return bind{}, false
	}
	return binds[max(0, slices.IndexFunc(binds, func(b bind) bool { return b.port == usualPort }))], true
}

// carry makes b the address in a setting, and warns of what else its line says.
func (im importer) carry(b bind, name string, options []string) {
	im.set(name, net.JoinHostPort(b.host, b.port))
	b.carried = true
	if _, others, found := strings.Cut(b.word(1), ","); found {
		im.warn("line %d: CALLGATE_%s is one address, so %s is not carried over", b.line, name, printable.Excerpt(others))
	}
	rest := " " + strings.Join(options, " ")
	for impliedByBind.MatchString(rest) {
		rest = impliedByBind.ReplaceAllString(rest, " ")
	}
	rest = strings.TrimSpace(rest)
	if rest != "" {
		im.warn("line %d: these options of bind are not carried over: %s", b.line, printable.Excerpt(rest))
	}
	if b.index("accept-proxy") > 0 {
		im.warn("line %d: for accept-proxy, set CALLGATE_PROXY_PROTOCOL_FROM to the load balancer's network, or no call will connect", b.line)
	}
}

// httpsListener returns the section that carriers connect to.
func (im importer) httpsListener() (*section, error) {
	b, found := im.find("443", func(b bind) bool { return b.tls() && !b.forStats() })
	if !found {
		return nil, errors.New("no frontend has a bind line with ssl and a TCP address; to start afresh, use callgate init DOMAIN")
	}
	crt := b.index("crt")
	if crt < 2 || b.word(crt+1) == "" {
		return nil, fmt.Errorf("line %d: bind has no crt FILE, and a crt-list cannot be imported: name the certificate's file", b.line)
	}
	im.carry(b, "HTTPS_ADDR", slices.Concat(b.words[2:crt], b.words[crt+2:]))
	im.set("TLS_CERT", im.certificateIn(under(im.base("crt-base"), b.word(crt+1))))
	return b.section, nil
}

// certificateIn returns path, or if that is a directory the file in it that
// HAProxy makes its default.
func (im importer) certificateIn(path string) string {
	entries, _ := os.ReadDir(path) // none unless it is a directory
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool {
		companions := []string{".key", ".issuer", ".ocsp", ".sctl"}
		return e.IsDir() || e.Name()[0] == '.' || slices.Contains(companions, filepath.Ext(e.Name()))
	})
	if len(entries) == 0 {
		return path
	}
	first := filepath.Join(path, entries[0].Name())
	if len(entries) > 1 {
		im.warn("%s holds %d certificates, and only %s is carried over", path, len(entries), first)
	}
	return first
}

// httpListener returns certbot's backend, if challenges are routed to one.
func (im importer) httpListener() *section {
	b, found := im.find("80", func(b bind) bool { return !b.tls() && !b.forStats() })
	if !found {
		im.set("HTTP_ADDR", "off")
		return nil
	}
	im.carry(b, "HTTP_ADDR", b.words[2:])

	acls := map[string]*directive{}
	for _, acl := range b.section.own("acl") {
		if strings.Contains(acl.text(), challengePath) {
			acls[acl.word(1)] = acl
		}
	}
	for _, route := range b.section.own("use_backend") {
		acl := acls[route.word(3)]
		if !strings.EqualFold(route.word(2), "if") || acl == nil && !strings.Contains(route.text(), challengePath) {
			continue
		}
		i := slices.IndexFunc(im.sections, func(s *section) bool { return s.name == route.word(1) && s.hasServers() })
		if i < 0 {
			break
		}
		server := im.sections[i].own("server")[0]
		im.set("CERTBOT_ADDR", fleet.HAProxyAddress(server.word(2)))
		route.carried, server.carried = true, true
		if acl != nil {
			acl.carried = true
		}
		return im.sections[i]
	}
	return nil
}

func (im importer) adminListener() {
	for _, d := range im.global.own("stats", "socket") {
		if path := strings.TrimPrefix(d.word(2), "unix@"); strings.Contains(path, "/") && !strings.Contains(path, "@") {
			im.set("ADMIN_SOCKET", path)
			d.carried = true
			break
		}
	}
	b, found := im.find("8404", bind.forStats)
	if !found {
		return
	}
	if auth := b.section.last("stats", "auth"); auth != nil {
		if _, password, _ := strings.Cut(auth.word(2), ":"); strings.TrimSpace(password) != "" {
			im.set("ADMIN_TOKEN", password)
			auth.carried = true
			im.warn("line %d: the password of stats auth is now CALLGATE_ADMIN_TOKEN; let the group callgate read %s", auth.line, SettingsFile)
		}
	}
	// Callgate's admin listener can change things, and has no TLS.
	if exposed := !net.ParseIP(b.host).IsLoopback(); exposed && (b.tls() || im.get("ADMIN_TOKEN") == "") {
		if b.host != "localhost" {
			im.warn("line %d: the stats listener moves to 127.0.0.1; any other address needs CALLGATE_ADMIN_TOKEN, and is plain HTTP", b.line)
		}
		b.host = "127.0.0.1"
	}
	im.carry(b, "ADMIN_ADDR", b.words[2:])
}
