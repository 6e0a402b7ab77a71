package setup

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"callgate/internal/fleet"
	"callgate/internal/printable"
)

// server is a server or server-template line.
type server struct {
	*directive
	address string
	own     options
	all     options // with those of the default-server lines before it
}

func (s *section) servers() (servers []server) {
	var defaults options
	for _, d := range s.all() {
		at := 2 // the place of the address
		switch {
		case d.is("default-server"):
			defaults = append(defaults, d.words[1:]...)
			continue
		case d.is("server-template"):
			at++
		case !d.is("server"):
			continue
		}
		own := d.words[min(at+1, len(d.words)):]
		servers = append(servers, server{d, d.word(at), own, slices.Concat(defaults, own)})
	}
	return servers
}

// isCheckedElsewhere reports whether HAProxy's checks reach the server in another way than calls.
func (s server) isCheckedElsewhere() bool {
	host, port, _ := net.SplitHostPort(fleet.HAProxyAddress(s.address))
	isSameAddress := cmp.Or(s.all.value("addr"), host) == host && cmp.Or(s.all.value("port"), port) == port
	onlyChecksUseTLS := s.all.isOn("check-ssl") && !s.all.isOn("ssl")
	return !isSameAddress || onlyChecksUseTLS
}

// listed is a fleet, and the line that it comes from.
type listed struct {
	fleet.Spec
	from *directive
}

// fleetsOf converts a backend's servers, with default-server folded in.
func (im importer) fleetsOf(backend *section, calls bind) ([]listed, error) {
	// Each line keeps its number, so that messages point into the original.
	var lines []string
	write := func(d *directive, words []string) {
		lines = append(lines, make([]string, max(d.line-len(lines), 0))...)
		for _, word := range words {
			lines[d.line-1] += quote(word) + " "
		}
		d.carried = true
	}
	for _, d := range backend.all("default-server") {
		write(d, append([]string{"default-server"}, withoutImported(d.words[1:])...))
	}
	servers := backend.servers()
	for _, s := range servers {
		if s.address == "" {
			return nil, fmt.Errorf("line %d: the server has no address: give it HOST:PORT", s.line)
		}
		im.judgeOptions(s.directive, s.all, harmlessOnServer)
		write(s.directive, im.serverWords(s, calls))
	}
	file, err := fleet.ParseFile(strings.Join(lines, "\n"), "backend "+printable.String(backend.name))
	if err != nil {
		return nil, err
	}
	for _, warning := range file.Warnings {
		im.warnOnce("%s", warning)
	}
	fleets := make([]listed, len(file.Fleets))
	for i, spec := range file.Fleets {
		spec.CAFile = under(im.base("ca-base"), spec.CAFile)
		if spec.CertFile != "" {
			spec.CertFile = under(im.base("crt-base"), spec.CertFile)
		}
		if spec.Cap == 0 {
			im.warnOnce("a server with no maxconn had no cap in HAProxy; here CALLGATE_MAXCONN applies, 16 by default")
		}
		fleets[i] = listed{spec, servers[i].directive}
	}
	return fleets, nil
}

// serverWords returns a server as a fleets file would have it.
func (im importer) serverWords(s server, calls bind) []string {
	name, address := s.word(1), s.address
	im.resolvers(s.all.value("resolvers"))
	isService := strings.HasPrefix(address, "_")
	if !isService && !strings.ContainsAny(address, ":/") { // HAProxy then uses the port that was called
		address += ":" + calls.port
	}
	_, notIP := netip.ParseAddrPort(fleet.HAProxyAddress(address))
	if isNameOfMany := s.is("server-template") && notIP != nil; isService || isNameOfMany {
		lookup, scheme := fleet.ByAddress, "http://"
		if isService {
			lookup = fleet.ByService
			address, _, _ = strings.Cut(address, ":")
		}
		if s.all.isOn("ssl") {
			scheme = "https://"
		}
		name, address = strings.TrimRight(name, "-_"), string(lookup)+scheme+address
	}
	words := append([]string{"server", name, address}, withoutImported(s.own)...)
	if host := s.all.value("verifyhost"); host != "" && s.all.value("sni") == "" {
		words = append(words, "sni", "str("+host+")")
	}
	if d := im.global.last("ssl-server-verify"); d != nil && s.all.value("verify") == "" {
		words = append(words, "verify", d.word(1))
	}
	if s.all.isOn("backup") {
		im.warnOnce("line %d: a backup server now also takes calls when the others are full", s.line)
	}
	if s.all.value("weight") == "0" {
		im.warn("line %d: %s had weight 0, so it starts drained, and takes no call until you run callgate ready on it",
			s.line, printable.String(name))
		words = append(words, "drained")
	}
	return words
}

// withoutImported removes the keywords that the import deals with, of which a fleets
// file would warn.
func withoutImported(words []string) (rest []string) {
	for i := 0; i < len(words); i++ {
		keyword := strings.ToLower(words[i])
		isZeroWeight := keyword == "weight" && i+1 < len(words) && words[i+1] == "0"
		if isZeroWeight || slices.Contains([]string{"resolvers", "init-addr", "verifyhost"}, keyword) {
			i++
		} else {
			rest = append(rest, words[i])
		}
	}
	return rest
}

// resolvers carries over the first name server of the named section, if it has one.
func (im importer) resolvers(name string) {
	for _, s := range im.sections {
		if servers := s.own("nameserver"); s.kind == "resolvers" && s.name == name && len(servers) > 0 {
			address := servers[0].word(2)
			im.convert(servers[0], "DNS_SERVER", fleet.HAProxyAddress(address[strings.LastIndexByte(address, '@')+1:]))
		}
	}
}

func serverLine(spec fleet.Spec) string {
	line := "server " + spec.Name + " " + spec.Address
	if spec.Lookup != "" {
		line = "server " + spec.Name + " " + spec.URL()
	}
	add := func(wanted bool, words string) {
		if wanted {
			line += " " + words
		}
	}
	add(spec.TLS && spec.Lookup == "", "ssl")
	add(spec.TLS && !spec.SkipVerify, "verify required")
	add(spec.SkipVerify, "verify none")
	add(spec.CAFile != "", "ca-file "+quote(spec.CAFile))
	add(spec.CertFile != "", "crt "+quote(spec.CertFile))
	add(spec.SNI != "", "sni str("+spec.SNI+")")
	add(spec.Cap > 0, fmt.Sprint("maxconn ", spec.Cap))
	add(spec.Interval > 0, "inter "+formatTime(spec.Interval))
	add(spec.Fall > 0, fmt.Sprint("fall ", spec.Fall))
	add(spec.Rise > 0, fmt.Sprint("rise ", spec.Rise))
	add(spec.Backup, "backup")
	add(spec.Disabled, "disabled")
	add(spec.Drained, "drained")
	return line + "\n"
}
