package setup

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"callgate/internal/fleet"
	"callgate/internal/printable"
)

// servers writes a whole server line for each fleet, with default-server folded
// in and only the keywords that are honoured.
func (im importer) servers(backend *section) error {
	// Each line keeps its number, so that messages point into the original.
	var lines, defaults []string
	for _, d := range backend.all() {
		var words []string
		switch {
		case d.is("default-server"):
			defaults = append(defaults, d.words[1:]...)
			words = append([]string{"default-server"}, withoutImported(d.words[1:])...)
		case d.is("server") && len(d.words) > 2:
			words = im.server(d, d.word(2), defaults, d.words[3:])
		case d.is("server-template") && len(d.words) > 3:
			words = im.server(d, d.word(3), defaults, d.words[4:])
		case d.is("server"), d.is("server-template"):
			return fmt.Errorf("line %d: the server has no address", d.line)
		default:
			continue
		}
		for len(lines) < d.line {
			lines = append(lines, "")
		}
		for _, word := range words {
			lines[d.line-1] += quote(word) + " "
		}
		d.carried = true
	}
	file, err := fleet.ParseFile(strings.Join(lines, "\n"), "backend "+printable.String(backend.name))
	if err != nil {
		return err
	}
	specs := file.Fleets
	im.Fleets, im.Warnings = len(specs), append(im.Warnings, file.Warnings...)
	if slices.ContainsFunc(specs, func(s fleet.Spec) bool { return s.Cap == 0 }) {
		im.warn("a server with no maxconn had no cap in HAProxy; here CALLGATE_MAXCONN applies, 16 by default")
	}
	text := []string{fleetsHeader}
	for _, spec := range specs {
		spec.CAFile = under(im.base("ca-base"), spec.CAFile)
		if spec.CertFile != "" {
			spec.CertFile = under(im.base("crt-base"), spec.CertFile)
		}
		text = append(text, serverLine(spec))
	}
	im.fleets = strings.Join(text, "")
	return nil
}

// server returns a server or server-template line as a fleets file would have it.
func (im importer) server(d *directive, address string, defaults, own []string) []string {
	name, all := d.word(1), options(slices.Concat(defaults, own))
	im.resolvers(all.value("resolvers"))
	_, notIP := netip.ParseAddrPort(fleet.HAProxyAddress(address))
	isService, isNameOfMany := strings.HasPrefix(address, "_"), d.is("server-template") && notIP != nil
	if isService || isNameOfMany {
		lookup, scheme := fleet.ByAddress, "http://"
		if isService {
			lookup = fleet.ByService
			address, _, _ = strings.Cut(address, ":")
		}
		if all.isOn("ssl") {
			scheme = "https://"
		}
		name, address = strings.TrimRight(name, "-_"), string(lookup)+scheme+address
	}
	words := append([]string{"server", name, address}, withoutImported(own)...)
	if all.isOn("backup") || all.value("weight") == "0" {
		im.warn("line %d: %s was a backup or had weight 0, so it starts drained, and takes no call until you run callgate ready on it",
			d.line, printable.String(name))
		words = append(words, "drained")
	}
	return words
}

// withoutImported removes the keywords that the import deals with, of which a fleets
// file would warn.
func withoutImported(words []string) (rest []string) {
	for i := 0; i < len(words); i++ {
		switch keyword := strings.ToLower(words[i]); {
		case keyword == "backup", keyword == "no-backup":
		case keyword == "resolvers", keyword == "init-addr", keyword == "weight" && slices.Equal(words[i+1:min(i+2, len(words))], []string{"0"}):
			i++
		default:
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
			im.set("DNS_SERVER", fleet.HAProxyAddress(address[strings.LastIndexByte(address, '@')+1:]))
			servers[0].carried = true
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
	add(spec.Disabled, "disabled")
	add(spec.Drained, "drained")
	return line + "\n"
}
