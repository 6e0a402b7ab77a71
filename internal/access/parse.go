package access

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"callgate/internal/fleet"
	"callgate/internal/textfile"
)

const (
	maxLines    = 10_000
	maxNetworks = 100_000 // in all lines together
)

// Listing is a text that lists carriers.
type Listing struct {
	Name string // starts each error
	Text string
	// Inline says that a semicolon also ends a line, as in a setting's value.
	Inline bool
}

// Parse reads the lines of each listing in turn, and the files that they name.
func Parse(listings ...Listing) (*Rules, error) {
	p := &parser{rules: &Rules{}, keys: newKeys()}
	for _, listing := range listings {
		if err := p.readListing(listing); err != nil {
			return nil, err
		}
	}
	p.shareCaps()
	return p.rules, nil
}

type parser struct {
	rules    *Rules
	keys     map[string]key
	networks int // so far
}

// draft is the line that is being read.
type draft struct {
	line
	key     string // of the condition that is being read
	hasFrom bool
	from    []netip.Prefix
}

func (p *parser) readListing(listing Listing) error {
	before := len(p.rules.lines)
	lines := strings.Split(listing.Text, "\n")
	if listing.Inline {
		lines = textfile.Statements(listing.Text)
	}
	for i, text := range lines {
		place := fmt.Sprintf("%s, line %d", listing.Name, i+1)
		if err := p.readLine(place, text); err != nil {
			return fmt.Errorf("%s: %w", place, err)
		}
	}
	if len(p.rules.lines) == before {
		return fmt.Errorf("%s lists no carrier, so nobody could call: add one, or the line `everyone from=any`", listing.Name)
	}
	return nil
}

// readLine quotes no word that it does not know, as that may be part of a secret.
func (p *parser) readLine(place, text string) error {
	words, err := textfile.Fields(text)
	if err != nil || len(words) == 0 {
		return err
	}
	if len(p.rules.lines) == maxLines {
		return fmt.Errorf("more than the limit of %d carriers' lines: list several networks on one line", maxLines)
	}
	if fleet.CheckName(words[0]) != nil {
		return errors.New("expected the carrier's name first: 1 to 64 letters, digits and - _ . :")
	}

	d := &draft{line: line{name: words[0], place: place}}
	for i, word := range joinSpaced(words[1:], p.keys) {
		name, value, _ := strings.Cut(word, "=")
		name = strings.ToLower(name)
		key, known := p.keys[name]
		switch {
		case !known:
			return unknownKey(name, i+1, p.keys)
		case value == "":
			return fmt.Errorf("%s has no value: write it as %s=%s", name, name, key.form)
		}
		d.key = name
		if err := key.read(d, value); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		p.rules.hasBasic = p.rules.hasBasic || name == "basic"
		p.rules.hasClientCA = p.rules.hasClientCA || name == "client-ca"
	}
	return p.add(d)
}

// joinSpaced undoes the spaces that people put around = and after a list's commas.
func joinSpaced(words []string, keys map[string]key) []string {
	var joined []string
	for _, word := range words {
		if last := len(joined) - 1; last >= 0 && continues(joined[last], word, keys) {
			joined[last] += word
		} else {
			joined = append(joined, word)
		}
	}
	return joined
}

// continues reports whether word is the rest of the condition before it.
func continues(before, word string, keys map[string]key) bool {
	name, value, hasEquals := strings.Cut(strings.ToLower(before), "=")
	nextName, _, _ := strings.Cut(strings.ToLower(word), "=")
	key, known := keys[name]
	_, startsNext := keys[nextName]
	switch {
	case !known, startsNext:
		return false
	case !hasEquals:
		return strings.HasPrefix(word, "=")
	case value == "":
		return true
	}
	atComma := strings.HasSuffix(value, ",") || strings.HasPrefix(word, ",")
	return key.list && atComma
}

func unknownKey(name string, position int, keys map[string]key) error {
	const maxTypos = 2
	names := slices.Sorted(maps.Keys(keys))
	for _, known := range names {
		if len(name) <= len(known)+maxTypos && levenshtein.ComputeDistance(name, known) <= maxTypos {
			return fmt.Errorf("unknown condition %q: did you mean %s?", name, known)
		}
	}
	return fmt.Errorf("condition number %d is unknown: expected KEY=VALUE, with quotes around a value that has spaces, and one of the keys %s",
		position, strings.Join(names, ", "))
}

func (p *parser) add(d *draft) error {
	if !d.hasFrom && len(d.conditions) == 0 {
		return errors.New("the line has no condition: add one, or from=any to admit everyone")
	}
	p.networks += len(d.from)
	if p.networks > maxNetworks {
		return fmt.Errorf("more than the limit of %d networks: merge them into larger ones", maxNetworks)
	}
	r, number := p.rules, len(p.rules.lines)
	for _, network := range d.from {
		r.networks.add(network, number)
	}
	d.byAddress = len(d.from) > 0
	if !d.byAddress {
		r.anyAddress = append(r.anyAddress, number)
	}
	if len(d.conditions) > 0 || number < maxReasons {
		r.explained = append(r.explained, number)
	}
	r.lines = append(r.lines, d.line)
	return nil
}

// shareCaps gives a line with no cap the first one of its name, so that a line added
// to rotate a secret does not lift the carrier's limits.
func (p *parser) shareCaps() {
	either := func(a, b caps) caps { return caps{cmp.Or(a.calls, b.calls), cmp.Or(a.perAddress, b.perAddress)} }
	first := map[string]caps{}
	for _, l := range p.rules.lines {
		first[l.name] = either(first[l.name], l.caps)
	}
	for i := range p.rules.lines {
		l := &p.rules.lines[i]
		l.caps = either(l.caps, first[l.name])
	}
}
