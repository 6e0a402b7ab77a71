package fleet

import (
	"fmt"
	"strings"

	"callgate/balancer"
	"callgate/internal/printable"
	"callgate/internal/textfile"
)

// MaxListed is the most fleets that a list may have, or lead to.
const MaxListed = 10_000

const maxWarnings = 100

// ParseList reads fleets separated by commas or line ends. Each gets source as
// its Source, and the messages start with it. Unnamed fleets stay unnamed.
func ParseList(s, source string) ([]Spec, []string, error) {
	l := newList(source, nil)
	items := strings.FieldsFunc(s, func(r rune) bool { return r == ',' || r == '\n' })
	list, err := l.read("item", items)
	return list.Fleets, list.Warnings, err
}

// File is what a fleets file says.
type File struct {
	Fleets   []Spec
	Pools    []PoolLine
	Warnings []string
}

// ParseFile is ParseList for a fleet or a pool on each line. A fleet that repeats
// one of known is a duplicate too.
func ParseFile(text, source string, known ...Spec) (File, error) {
	l := newList(source, known)
	l.isFile = true
	return l.read("line", strings.Split(text, "\n"))
}

// list gathers fleets and remembers where it saw each, to refuse duplicates.
type list struct {
	source string
	place  string // of the entry being read, such as "line 3"
	isFile bool

	pools []PoolLine
	pool  string // of the entry being read
	// These come from default-server lines: all that apply here, and those before the first pool line.
	defaults, fileDefaults Spec

	specs     []Spec
	lookups   int                    // of specs
	names     map[string]string      // to the place
	addresses map[balancer.ID]string // to the place
	warnings  []string
	warned    map[string]bool
}

func newList(source string, known []Spec) *list {
	l := &list{source: source, pool: DefaultPool, names: map[string]string{}, addresses: map[balancer.ID]string{}, warned: map[string]bool{}}
	for _, spec := range known {
		l.names[spec.Name], l.addresses[spec.ID()] = spec.Source, spec.Source
	}
	return l
}

func (l *list) read(unit string, entries []string) (File, error) {
	for i, entry := range entries {
		if entry == "" {
			continue
		}
		l.place = fmt.Sprintf("%s %d", unit, i+1)
		if err := l.readEntry(entry); err != nil {
			return File{}, fmt.Errorf("%s, %s: %w", l.source, l.place, err)
		}
	}
	return File{Fleets: l.specs, Pools: l.pools, Warnings: l.warnings}, nil
}

func (l *list) readEntry(entry string) error {
	words, err := textfile.Words(entry)
	if err != nil || len(words) == 0 {
		return err
	}
	var spec Spec
	namesAFleet := len(words) > 1 && strings.HasPrefix(words[1], "=") // as in "server = host"
	isBareHost := len(words) == 1 && !l.isFile
	switch keyword := strings.ToLower(words[0]); {
	case keyword == "default-server":
		return l.applyOptions(&l.defaults, words[1:])
	case keyword == "pool" && !namesAFleet && !isBareHost:
		return l.startPool(words[1:])
	case keyword == "server" && !namesAFleet:
		spec, err = l.parseServer(words[1:])
	default:
		spec, err = parseNamed(strings.Join(words, " "))
	}
	if err != nil {
		return err
	}
	return l.add(spec)
}

// CutName splits "name=address". An entry with no name is all address.
func CutName(entry string) (name, address string, named bool) {
	name, address, named = strings.Cut(entry, "=")
	if !named || strings.ContainsAny(name, "/?") {
		name, address, named = "", entry, false
	}
	return strings.TrimSpace(name), strings.TrimSpace(address), named
}

// parseNamed reads a fleet's address with an optional "name=" before it.
func parseNamed(entry string) (Spec, error) {
	entry = strings.TrimRight(entry, ",; ") // left over from a list or a spreadsheet
	name, address, named := CutName(entry)
	if strings.ContainsAny(address, " ,;") {
		return Spec{}, fmt.Errorf("%s: expected one fleet, as host, host:port, a URL, name=URL or an HAProxy server line", printable.Excerpt(entry))
	}
	if named {
		if err := CheckName(name); err != nil {
			return Spec{}, err
		}
	}
	spec, err := parseEntry(address)
	spec.Name = name
	return spec, err
}

func (l *list) add(spec Spec) error {
	if len(l.specs) == MaxListed {
		return fmt.Errorf("more than the limit of %d fleets", MaxListed)
	}
	if spec.Lookup != "" {
		l.lookups++
	}
	if l.lookups > MaxLookups {
		return fmt.Errorf("more than the limit of %d names to look up", MaxLookups)
	}
	if place, found := l.names[spec.Name]; found && spec.Name != "" {
		return fmt.Errorf("duplicate name %s, already in %s: rename or remove one", spec.Name, place)
	}
	if place, found := l.addresses[spec.ID()]; found {
		return fmt.Errorf("duplicate fleet %s, already in %s: remove one", spec.URL(), place)
	}
	l.names[spec.Name], l.addresses[spec.ID()] = l.place, l.place
	spec.Source, spec.Pool = l.source, l.groupOf(spec)
	l.specs = append(l.specs, spec)
	return nil
}

// warn says a thing once, however many lines have it.
func (l *list) warn(message string) {
	if !l.warned[message] && len(l.warnings) < maxWarnings {
		l.warned[message] = true
		l.warnings = append(l.warnings, fmt.Sprintf("%s, %s: %s", l.source, l.place, message))
	}
}
