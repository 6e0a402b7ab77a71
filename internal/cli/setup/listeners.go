package setup

import (
	"cmp"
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

// impliedByBind matches the options of a bind line that need no setting, or that
// the carriers file takes.
var impliedByBind = regexp.MustCompile(`(?i) (ssl-min-ver TLSv1\.2|alpn http/1\.1|ssl|v4v6|verify \w+|ca-file \S+)( |$)`)

// bind is a bind line for a TCP address.
type bind struct {
	*directive
	section    *section
	host, port string
}

func (s *section) binds() []bind {
	var binds []bind
	for _, d := range s.own("bind") {
		first, _, _ := strings.Cut(d.word(1), ",")
		host, port, err := net.SplitHostPort(fleet.HAProxyAddress(first))
		if err == nil && s.accepts() && !strings.Contains(host, "@") {
			binds = append(binds, bind{d, s, strings.TrimPrefix(host, "*"), port})
		}
	}
	return binds
}

func (b bind) tls() bool { return b.index("ssl") > 0 }

// onlyRedirects reports whether the listener sends its callers on to HTTPS.
func (b bind) onlyRedirects() bool {
	return !b.tls() && b.section.redirectsToTLS()
}

func (s *section) redirectsToTLS() bool {
	return slices.ContainsFunc([]string{"scheme https", "location https://", "prefix https://"}, func(how string) bool {
		return mentions(s.directives, "redirect "+how)
	})
}

// forStats reports whether the listener is for operators alone.
func (b bind) forStats() bool {
	s := b.section
	routes := len(s.own("default_backend")) + len(s.own("use_backend")) + len(s.own("server")) + len(s.own("server-template"))
	showsStats := len(s.own("stats")) > 0 || mentions(s.directives, "prometheus-exporter")
	return routes == 0 && showsStats
}

// find returns the wanted bind on the usual port, or else the first wanted one.
func (im importer) find(usualPort string, wanted func(bind) bool) (bind, bool) {
	var binds []bind
	for _, s := range im.sections {
		binds = append(binds, slices.DeleteFunc(s.binds(), func(b bind) bool { return !wanted(b) })...)
	}
	if len(binds) == 0 {
		return bind{}, false
	}
	return binds[max(0, slices.IndexFunc(binds, func(b bind) bool { return b.port == usualPort }))], true
}

// carry makes b the address in a setting, and warns of what else its line says.
func (im importer) carry(b bind, name string, options []string) {
	im.convert(b.directive, name, net.JoinHostPort(b.host, b.port))
	if others := b.otherAddresses(); len(others) > 0 {
		im.warn("line %d: CALLGATE_%s is one address, so %s is not carried over", b.line, name, printable.Excerpt(strings.Join(others, ",")))
	}
	rest := " " + strings.Join(options, " ")
	for impliedByBind.MatchString(rest) {
		rest = impliedByBind.ReplaceAllString(rest, " ")
	}
	if rest = strings.TrimSpace(rest); rest != "" {
		im.warn("line %d: these options of bind are not carried over: %s", b.line, printable.Excerpt(rest))
	}
}

// otherAddresses returns those of the line that a listener on its first would not serve.
func (b bind) otherAddresses() []string {
	return slices.DeleteFunc(strings.Split(b.word(1), ",")[1:], b.serves)
}

// serves reports whether Callgate, listening on b, gets what is sent to one of HAProxy's
// addresses. Go listens on both IP families for any wildcard.
func (b bind) serves(address string) bool {
	host, port, err := net.SplitHostPort(fleet.HAProxyAddress(address))
	isWildcard := b.host == "" || net.ParseIP(b.host).IsUnspecified()
	return err == nil && port == b.port && (isWildcard || host == b.host)
}

// otherListeners judges each further bind through which calls reach the leg's backends.
func (im importer) otherListeners(l leg) {
	for _, front := range im.sections {
		leads := slices.ContainsFunc(l.backends, func(backend *section) bool {
			_, leads := front.signsTowards(backend)
			return leads
		})
		if !front.accepts() || !leads || !front.isNamedBy(im.Frontend) {
			continue
		}
		for _, d := range front.own("bind") {
			other := bind{directive: d, section: front}
			isTwin := front == l.bind.section && l.bind.serves(d.word(1)) && other.isGuardedLike(l.bind)
			switch {
			case d == l.bind.directive, isTwin, other.onlyRedirects(), strings.HasPrefix(d.word(1), "quic"):
			case d.carried:
				im.warn("line %d: this listener no longer takes calls, which need TLS now", d.line)
			default:
				im.cannotConvert(d, fmt.Sprintf("Callgate takes calls on one listener, that of line %d: run another Callgate for this one", l.bind.line))
			}
		}
	}
}

func (b bind) isGuardedLike(other bind) bool {
	differs := func(keyword string) bool { return b.value(keyword) != other.value(keyword) }
	return b.tls() == other.tls() && !slices.ContainsFunc([]string{"crt", "verify", "ca-file", "crl-file", "interface"}, differs)
}

// callListener carries over the bind that carriers connect to.
func (im importer) callListener(b bind) error {
	if len(b.otherAddresses()) > 0 {
		im.cannotConvert(b.directive, "Callgate takes calls on one address, the first: run another Callgate for each of the others")
	}
	if !b.tls() {
		if mode := b.section.last("mode"); mode != nil && mode.is("mode", "tcp") {
			return fmt.Errorf("line %d: with mode tcp and no ssl on the bind, HAProxy may be passing TLS through, which Callgate cannot: "+
				"write mode http if the calls are plain, or else add ssl crt FILE to the bind", mode.line)
		}
		im.judgeOptions(b.directive, b.words[2:], harmlessOnBind)
		im.carry(b, "HTTPS_ADDR", b.words[2:])
		im.set("TLS", "off")
		return nil
	}
	crt := b.index("crt")
	if crt < 2 || b.word(crt+1) == "" {
		return fmt.Errorf("line %d: bind has no crt FILE, and a crt-list cannot be imported: name the certificate's file", b.line)
	}
	rest := slices.Concat(b.words[2:crt], b.words[crt+2:])
	im.judgeOptions(b.directive, rest, harmlessOnBind)
	im.carry(b, "HTTPS_ADDR", rest)
	im.convert(b.directive, "TLS_CERT", im.certificateIn(b, under(im.base("crt-base"), b.word(crt+1))))
	return nil
}

// certificateIn returns path, or if that is a directory the file in it that
// HAProxy makes its default.
func (im importer) certificateIn(b bind, path string) string {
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
		im.cannotConvert(b.directive, fmt.Sprintf("its directory holds %d certificates, and %s", len(entries), adviceFor("crt")))
	}
	return first
}

// httpListener carries over the listener for challenges, with the way to certbot.
func (im importer) httpListener(calls bind) {
	b, found := im.find("80", func(b bind) bool {
		getsChallenges := b.port == "80" || b.section.servesChallenges(calls)
		return !b.tls() && !b.forStats() && getsChallenges
	})
	if !found || !calls.tls() {
		im.set("HTTP_ADDR", "off")
		return
	}
	im.carry(b, "HTTP_ADDR", b.words[2:])

	for _, route := range b.section.own("use_backend") {
		i := slices.IndexFunc(im.sections, func(s *section) bool { return s.name == route.word(1) && len(s.own("server")) > 0 })
		if i < 0 || !b.section.isForChallenges(route) {
			continue
		}
		server := im.sections[i].own("server")[0]
		im.convert(server, "CERTBOT_ADDR", fleet.HAProxyAddress(server.word(2)))
		route.carried = true
		for _, acl := range b.section.acls(route.word(3)) {
			acl.carried = true
		}
		return
	}
}

// servesChallenges tells the plain side of the calls' listener from another service.
func (s *section) servesChallenges(calls bind) bool {
	elsewhere := s.last("default_backend") != nil || len(s.own("use_backend")) > 0 || s.hasServers()
	return s == calls.section || !elsewhere || mentions(s.directives, challengePath) || s.redirectsToTLS()
}

func (im importer) adminSocket() {
	for _, d := range im.global.own("stats", "socket") {
		path := strings.TrimPrefix(d.word(2), "unix@")
		if !strings.Contains(path, "/") || strings.Contains(path, "@") {
			continue
		}
		im.convert(d, "ADMIN_SOCKET", path)
		mode := d.value("mode")
		if defaults := im.global.last("unix-bind"); defaults != nil {
			mode = cmp.Or(mode, defaults.value("mode"))
		}
		if mode != "" {
			im.convert(d, "ADMIN_SOCKET_MODE", mode)
		}
		if level := strings.ToLower(cmp.Or(d.value("level"), "operator")); level != "admin" { // HAProxy's default
			im.convert(d, "ADMIN_SOCKET_LEVEL", level)
			im.warn("line %d: the socket is below level admin, so it can change nothing; CALLGATE_ADMIN_SOCKET_LEVEL sets that", d.line)
		}
		if d.index("user")+d.index("group")+d.index("uid")+d.index("gid") > 0 {
			im.warn("line %d: the socket now belongs to the service's user and group", d.line)
		}
		return
	}
}

// isGuarded reports whether rules keep some callers from the listener.
func (b bind) isGuarded() bool {
	return b.index("interface") > 0 || slices.ContainsFunc(b.section.all(), func(d *directive) bool {
		return slices.ContainsFunc(d.words, func(w string) bool { return refuses.MatchString(strings.ToLower(w)) }) && !d.is("stats", "auth")
	})
}

func (im importer) adminListener() {
	b, found := im.find("8404", bind.forStats)
	if !found {
		return
	}
	if auth := b.section.last("stats", "auth"); auth != nil {
		if _, password, _ := strings.Cut(auth.word(2), ":"); strings.TrimSpace(password) != "" {
			im.convert(auth, "ADMIN_TOKEN", password)
			im.warn("line %d: the password of stats auth is now CALLGATE_ADMIN_TOKEN, which can also change fleets; let the group callgate read %s", auth.line, SettingsFile)
			if strings.Contains(password, ",") {
				im.warn("line %d: the password has a comma, so each part of it is a token by itself; replace CALLGATE_ADMIN_TOKEN", auth.line)
			}
		}
	}
	// Callgate's admin listener can change things, and has no TLS.
	exposed := !net.ParseIP(b.host).IsLoopback()
	asSafeAsBefore := im.get("ADMIN_TOKEN") != "" && !b.tls() && !b.isGuarded()
	if exposed && !asSafeAsBefore {
		if b.host != "localhost" {
			im.warn("line %d: the stats listener moves to 127.0.0.1; any other address needs CALLGATE_ADMIN_TOKEN, and has no other guard", b.line)
		}
		b.host = "127.0.0.1"
	}
	im.carry(b, "ADMIN_ADDR", b.words[2:])
}
