package config

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/caarlos0/env/v10"

	"callgate/internal/printable"
	"callgate/internal/textfile"
)

// declaration is what the tags of a field of Settings say.
type declaration struct {
	field   reflect.StructField
	parser  parser
	roles   Role
	perPool bool
	secret  bool
}

// declarations returns every setting by its full name.
var declarations = sync.OnceValue(func() map[string]*declaration {
	all := map[string]*declaration{}
	for field := range reflect.TypeFor[Settings]().Fields() {
		if field.IsExported() {
			all[prefix+field.Tag.Get("env")] = declare(field)
		}
	}
	return all
})

// Names returns the full name of every setting, in order.
func Names() []string { return slices.Sorted(maps.Keys(declarations())) }

// InForce returns the names of the settings that were given a value other than their default.
func (s *Settings) InForce() []string { return s.inForce }

// declare panics on a mistake in the tags, which any test of this package then shows.
func declare(field reflect.StructField) *declaration {
	d := &declaration{field: field, parser: parserFor(field.Tag.Get("check")), secret: field.Tag.Get("secret") == "true"}
	for user := range strings.FieldsSeq(field.Tag.Get("for")) {
		switch user {
		case "serve":
			d.roles |= Serve
		case "host":
			d.roles |= Host
		case "client":
			d.roles |= Client
		case "pool":
			d.perPool = true
		default:
			panic("config: " + field.Name + " is for an unknown role")
		}
	}
	if d.roles == 0 || d.parser.gives != field.Type {
		panic("config: " + field.Name + " needs a role, and a check that gives its type")
	}
	return d
}

// parse returns the settings that role uses, and reports all bad values at once.
//
// env chooses a parser by a field's type, but settings of one type have different
// checks. So every type has the same parser, which goes by the setting that env has
// just announced through OnSet.
func parse(role Role, values map[string]value) (*Settings, error) {
	var (
		name     string
		mistakes = map[string]error{}
	)
	parseAnnounced := func(text string) (any, error) {
		d, v := declarations()[name], values[name]
		parsed, err := d.parse(text)
		if err == nil {
			return parsed, nil
		}
		if d.roles&role != 0 && !errors.Is(err, errUnset) {
			mistakes[name] = fmt.Errorf("%s%s=%s: %w", v.place, v.name, d.show(text), err)
		}
		return d.defaultValue()
	}
	options := env.Options{
		Prefix: prefix, Environment: map[string]string{}, FuncMap: map[reflect.Type]env.ParserFunc{},
		OnSet: func(announced string, _ any, _ bool) { name = announced },
	}
	for name, d := range declarations() {
		options.FuncMap[d.field.Type] = parseAnnounced
		if d.roles&role != 0 || role == Client {
			options.Environment[name] = values[name].text
		}
	}

	s := new(Settings)
	errs := []error{env.ParseWithOptions(s, options)}
	for _, name := range slices.Sorted(maps.Keys(mistakes)) {
		errs = append(errs, mistakes[name])
	}
	for _, name := range Names() {
		if !declarations()[name].isDefaultIn(s) {
			s.inForce = append(s.inForce, name)
		}
	}
	return s, errors.Join(errs...)
}

func (d *declaration) parse(text string) (any, error) {
	const maxValue = 1 << 20
	if len(text) > maxValue {
		return nil, fmt.Errorf("longer than the limit of %d MiB", maxValue>>20)
	}
	if err := textfile.CheckLegible(text); err != nil {
		return nil, err
	}
	if strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }) {
		return nil, errors.New("it holds a control character: remove that")
	}
	return d.parser.parse(text)
}

func (d *declaration) defaultValue() (any, error) {
	if text := d.field.Tag.Get("envDefault"); text != "" {
		return d.parse(text)
	}
	return reflect.Zero(d.field.Type).Interface(), nil
}

func (d *declaration) isDefaultIn(s *Settings) bool {
	value, _ := d.defaultValue() // parse has reported a bad one
	return reflect.DeepEqual(value, d.in(s).Interface())
}

// show returns a value as an error message may give it. TLS_KEY is not marked
// secret, being a path, but a key is sometimes pasted in its place.
func (d *declaration) show(text string) string {
	if d.secret || strings.Contains(text, pemStart) {
		return "(not shown)"
	}
	return printable.Excerpt(text)
}

func (d *declaration) in(s *Settings) reflect.Value {
	return reflect.ValueOf(s).Elem().FieldByIndex(d.field.Index)
}

// Files returns the path in each setting that names a file, by the setting's name.
func (s *Settings) Files() map[string]string {
	files := map[string]string{}
	for name, d := range declarations() {
		if d.field.Tag.Get("check") == "file" && !d.in(s).IsZero() {
			files[name] = d.in(s).String()
		}
	}
	return files
}
