package access

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"callgate/internal/fleet"
	"callgate/internal/textfile"
)

const maxSecret = 8192

// key is something that may stand before = on a line.
type key struct {
	form string // of its value, for errors
	list bool   // the value has items, separated by commas
	read func(d *draft, value string) error
}

func newKeys() map[string]key {
	return map[string]key{
		"from":   {form: "NETWORK,NETWORK", list: true, read: (*draft).readFrom},
		"route":  {form: "/PATH", list: true, read: (*draft).readRoutes},
		"pool":   {form: "NAME,NAME", list: true, read: (*draft).readPools},
		"origin": {form: "https://HOST", list: true, read: (*draft).readOrigins},

		"basic":  pairKey("USER:PASSWORD", func(string) bool { return true }, basicCredential),
		"header": pairKey("NAME:VALUE", httpguts.ValidHeaderFieldName, headerCredential),
		"query":  pairKey("KEY:VALUE", func(name string) bool { return name != "" && !strings.Contains(name, "=") }, queryCredential),

		"bearer":       tokenKey(bearerCredential),
		"twilio-token": tokenKey(twilioSignature),
		"plivo-token":  tokenKey(plivoSignature),
		"client-ca":    {form: "FILE", read: (*draft).readClientCA},

		"max-calls":             capKey(func(c *caps) *int { return &c.calls }),
		"max-calls-per-address": capKey(func(c *caps) *int { return &c.perAddress }),
	}
}

func tokenKey[C condition](build func(token string) C) key {
	return key{form: "TOKEN", read: func(d *draft, value string) error {
		token, err := ReadSecret(value)
		d.noteSecret(token)
		d.conditions = append(d.conditions, build(token))
		return err
	}}
}

// pairKey reads NAME:SECRET. A file may hold the secret, or the whole pair.
func pairKey(form string, validName func(string) bool, build func(name, secret string) credential) key {
	return key{form: form, read: func(d *draft, value string) error {
		whole := strings.HasPrefix(value, "@") && !strings.HasPrefix(value, "@@")
		pair, err := ReadSecret(value)
		if err != nil {
			return err
		}
		name, secret, found := strings.Cut(pair, ":")
		secret = strings.TrimLeft(secret, " ")
		if !found && variable.MatchString(pair) {
			return fmt.Errorf("a variable is not expanded: write %s, or @FILE", form)
		}
		if !found || secret == "" || !validName(name) {
			return fmt.Errorf("expected %s, with quotes around it if it has spaces", form)
		}
		if !whole {
			secret, err = ReadSecret(secret)
		}
		d.noteSecret(secret)
		d.conditions = append(d.conditions, build(name, secret))
		return err
	}}
}

func capKey(field func(*caps) *int) key {
	return key{form: "NUMBER", read: func(d *draft, value string) error {
		n, err := fleet.ParseCount(value, 1, fleet.MaxCap)
		if *field(&d.caps) != 0 {
			return errors.New("it is on the line twice: remove one")
		}
		*field(&d.caps) = n
		return err
	}}
}

func (d *draft) readFrom(value string) error {
	if d.hasFrom {
		return errors.New("it is on the line twice: join the lists with a comma")
	}
	d.hasFrom = true
	if strings.EqualFold(value, "any") {
		return nil
	}
	for i, item := range items(value) {
		if path, isFile := strings.CutPrefix(item, "@"); isFile {
			if err := d.readNetworksFile(path); err != nil {
				return err
			}
			continue
		}
		network, err := ParseNetwork(item)
		if err != nil {
			return fmt.Errorf("item %d: %w", i+1, err)
		}
		d.from = append(d.from, network)
	}
	if len(d.from) == 0 {
		return errors.New("the list is empty: add a network, or write from=any")
	}
	return nil
}

func (d *draft) readNetworksFile(path string) error {
	text, err := textfile.Read(path)
	if err != nil {
		return err
	}
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		for _, item := range items(strings.Join(strings.Fields(line), ",")) {
			network, err := ParseNetwork(item)
			if err != nil {
				return fmt.Errorf("%s, line %d: %w", path, i+1, err)
			}
			d.from = append(d.from, network)
		}
	}
	return nil
}

func (d *draft) readRoutes(value string) error {
	var list routes
	for _, route := range items(value) {
		if route[0] != '/' || strings.ContainsAny(route, "?* ") {
			return errors.New("expected a path such as /exotel, with no query or wildcard")
		}
		list = append(list, strings.TrimRight(route, "/"))
	}
	return d.addList(list, len(list))
}

func (d *draft) readPools(value string) error {
	var list pools
	for i, item := range items(value) {
		name, err := fleet.ParsePoolName(item)
		if err != nil { // which would quote the item
			return fmt.Errorf("item %d is not the name of a pool", i+1)
		}
		list = append(list, name)
	}
	d.namesPools = true
	return d.addList(list, len(list))
}

func (d *draft) readOrigins(value string) error {
	var list origins
	for _, item := range items(value) {
		origin, ok := plainOrigin(item)
		if !ok {
			return errors.New("expected a scheme and a host, such as https://www.example.com, with no path or wildcard")
		}
		list = append(list, origin)
	}
	return d.addList(list, len(list))
}

func (d *draft) addList(list condition, length int) error {
	if length == 0 {
		return errors.New("the list is empty")
	}
	d.conditions = append(d.conditions, list)
	return nil
}

func (d *draft) readClientCA(value string) error {
	path := strings.TrimPrefix(value, "@")
	if path == "" {
		return errors.New("expected the path of a PEM file") // or the system's roots would do
	}
	roots, err := textfile.ReadRoots(path)
	d.conditions = append(d.conditions, clientCA{roots})
	return err
}

func items(list string) []string {
	var all []string
	for item := range strings.SplitSeq(list, ",") {
		if item := strings.TrimSpace(item); item != "" {
			all = append(all, item)
		}
	}
	return all
}

// ReadSecret returns value or, for @PATH, the line in that file. @@ stands for a first @.
func ReadSecret(value string) (string, error) {
	value, isFile := strings.CutPrefix(value, "@")
	if isFile && !strings.HasPrefix(value, "@") {
		text, err := textfile.Read(value)
		// What does not look like a path may be a secret that starts with @.
		if failure, ok := errors.AsType[*fs.PathError](err); ok && !strings.HasPrefix(value, "/") {
			return "", fmt.Errorf("the file named after @ cannot be read: %w; write @@ if the secret starts with @", failure.Err)
		}
		if err != nil {
			return "", err
		}
		if strings.TrimSpace(text) == "" {
			return "", fmt.Errorf("%s is empty: put the secret in it", value)
		}
		value = strings.TrimSpace(text)
	}
	if len(value) > maxSecret || strings.ContainsFunc(value, unicode.IsControl) {
		return "", fmt.Errorf("expected one line, within the limit of %d bytes", maxSecret)
	}
	return value, textfile.CheckLegible(value)
}

// Condition returns key=value as a line must have it, for a program that writes one.
func Condition(key, value string) string {
	if strings.ContainsAny(value, " \t#;\\'\"") {
		value = `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(value) + `"`
	}
	return key + "=" + value
}

// Literal returns a secret in the form that is never taken for a file's name.
func Literal(secret string) string {
	if strings.HasPrefix(secret, "@") {
		return "@" + secret
	}
	return secret
}
