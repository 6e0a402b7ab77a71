package pools

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/printable"
)

// ownKeys reads the keys that only a pool has. Any other is the name of a setting.
var ownKeys = map[string]func(d *draft, value string) error{
	"route":    func(d *draft, value string) (err error) { d.Routes, err = config.ParseRoutes(value); return err },
	"register": func(d *draft, value string) (err error) { d.Register, err = config.ParseBool(value); return err },
	"overflow": func(d *draft, value string) (err error) { d.overflow, err = fleet.ParsePoolName(value); return err },
	"host":     (*draft).readHosts,
	"canary":   (*draft).readCanary,
}

// readKeys gives the pool what its line says. Backup servers start from the settings of their pool.
func (d *draft) readKeys(settings *config.Settings) error {
	if d.Name != fleet.DefaultPool && strings.EqualFold(d.Name, settings.BackendName) && d.BackupOf == nil {
		return errors.New("the default pool has this name on the HAProxy socket: rename the pool, or change CALLGATE_BACKEND_NAME")
	}
	pairs, err := pairsOf(d.line.Words)
	if err != nil {
		return err
	}
	seen, settingKeys := map[string]bool{}, map[string]string{}
	for _, p := range pairs {
		read := ownKeys[p.key]
		switch {
		case seen[p.key]:
			return fmt.Errorf("%s is given twice: keep one, with commas between the values of a list", printable.Excerpt(p.key))
		case read == nil:
			settingKeys[p.key] = p.value
		case p.value == "":
			return fmt.Errorf("%s has no value: give it one, or remove it", p.key)
		default:
			if err := read(d, p.value); err != nil {
				return fmt.Errorf("%s=%s: %w", p.key, printable.Excerpt(p.value), err)
			}
		}
		seen[p.key] = true
	}
	d.Settings = settings
	if d.BackupOf != nil {
		d.Settings = d.BackupOf.Settings
	}
	if len(settingKeys) > 0 {
		d.Settings, err = d.Settings.ForPool(settingKeys)
	}
	d.listsWebhooks = seen["webhooks"]
	d.HasOwnSettings = d.Settings != settings
	return err
}

type pair struct{ key, value string }

// pairsOf reads KEY=VALUE words. It allows spaces around the = and after a comma.
func pairsOf(words []string) (pairs []pair, err error) {
	for i := 0; i < len(words); i++ {
		word := words[i]
		for ; i+1 < len(words) && continues(word, words[i+1]); i++ {
			word += words[i+1]
		}
		key, value, found := strings.Cut(word, "=")
		// What follows a header's name may be a secret, so no message may show it.
		switch isHeader := strings.HasSuffix(strings.ToLower(key), "headers"); {
		case !found:
			return nil, fmt.Errorf("expected KEY=VALUE, not %s: fleets go on the lines below, and a value with spaces goes in quotes", printable.Excerpt(word))
		case isHeader && strings.HasSuffix(value, ":"):
			return nil, fmt.Errorf("the value of %s has a space: put it in quotes", printable.Excerpt(key))
		}
		pairs = append(pairs, pair{strings.ReplaceAll(strings.ToLower(key), "_", "-"), value})
	}
	return pairs, nil
}

// continues reports whether next belongs to the same pair as word.
func continues(word, next string) bool {
	_, value, hasKey := strings.Cut(word, "=")
	if !hasKey {
		return strings.HasPrefix(next, "=")
	}
	isOpen := value == "" || strings.HasSuffix(value, ",")
	return isOpen && !strings.Contains(next, "=")
}

func (d *draft) readHosts(value string) error {
	for written := range strings.SplitSeq(strings.Trim(value, ", "), ",") {
		name, isPattern := strings.CutPrefix(strings.TrimSpace(written), "*.")
		host, err := fleet.ParseHost(strings.TrimSuffix(strings.Trim(name, "[]"), "."))
		if err != nil {
			return errors.New("expected names such as staging.example.com or *.example.com, with no scheme, port or path")
		}
		if isPattern {
			host = "*." + host
		}
		d.Hosts = append(d.Hosts, host)
	}
	return nil
}

func (d *draft) readCanary(value string) (err error) {
	colon := strings.LastIndexByte(value, ':')
	if colon < 0 {
		return errors.New("expected POOL:PERCENT, such as next:10")
	}
	percent, err := strconv.ParseFloat(strings.TrimSuffix(value[colon+1:], "%"), 64)
	if inRange := percent >= 0 && percent <= 100; err != nil || !inRange {
		return errors.New("the share must be a number from 0 to 100")
	}
	d.share = uint64(math.Round(percent * allCalls / 100))
	if percent > 0 {
		d.share = max(d.share, 1)
	}
	d.canary, err = fleet.ParsePoolName(value[:colon])
	return err
}
