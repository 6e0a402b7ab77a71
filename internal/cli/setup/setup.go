// Package setup writes the files that a new ingress starts from: settings, a
// fleets file and a systemd unit.
package setup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"callgate/deploy"
	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/membership/pools"
	"callgate/internal/textfile"
)

// The names of the files that Write makes.
const (
	SettingsFile = "callgate.env"
	FleetsFile   = "fleets.txt"
	CarriersFile = "carriers.txt" // only for an import with access rules
	UnitFile     = "callgate.service"
)

const (
	settingsHeader = "# Callgate's settings. After a change: systemctl reload callgate\n"
	fleetsHeader   = "# One fleet a line: host, host:port, a URL, name=URL, or an HAProxy server line.\n"
	carriersHeader = "# Who may call, from HAProxy's access rules. A call must meet every condition of one line.\n"
	packagedEnv    = "/etc/callgate/callgate.env" // as the unit has it
)

// rescueComment ends the settings. Only the operator knows whether rescue is safe for a bot.
const rescueComment = `
# Move a call to another fleet if its bot fails before its first message. The next bot gets
# the carrier's "start" message again, so leave this off if your bots act on that message.
#CALLGATE_RESCUE=true
`

var (
	needsNoQuotes = regexp.MustCompile(`^[A-Za-z0-9_./:,@\[\]+=*-]*$`)
	// hiddenByUnit matches what ProtectHome and PrivateTmp keep from the service.
	hiddenByUnit = regexp.MustCompile(`^/(home|root|tmp|var/tmp|run/user)(/|$)`)
)

// Plan is a set-up that is yet to be written.
type Plan struct {
	Fleets   int
	Warnings []string
	// Skipped and BuiltIn list the HAProxy directives that were not carried over:
	// those that are harmless or were dropped, and those whose work Callgate does with no setting.
	Skipped, BuiltIn []string

	settings
	fleets     string // the text of the fleets file
	carriers   string // the text of the carriers file, if there is one
	fleetsFrom string // the file that it was read from, if any

	hasProbeHeaders bool // which may hold a secret
	gaps            []gap
}

// ForDomain plans an ingress with automatic certificates. fleetsFile may be empty.
func ForDomain(domain, fleetsFile string) (*Plan, error) {
	p := &Plan{fleets: fleetsHeader, fleetsFrom: fleetsFile}
	p.set("DOMAINS", domain)
	settings, err := p.check()
	if err != nil {
		return nil, err
	}
	p.set("DOMAINS", strings.Join(settings.Domains, ","))
	p.set("FIRST_MESSAGE_TIMEOUT", "10s")

	if fleetsFile != "" {
		if p.fleets, err = textfile.Read(fleetsFile); err != nil {
			return nil, fmt.Errorf("fleets file: %w", err)
		}
	}
	file, err := checkFleetsFile(p.fleets, fleetsFile, settings)
	if err != nil {
		return nil, err
	}
	p.Fleets, p.Warnings = len(file.Fleets), file.Warnings
	if p.Fleets == 0 {
		p.warn("there are no fleets yet: list them in %s, or use callgate add-fleet", FleetsFile)
	}
	return p, nil
}

// checkFleetsFile puts a fleets file through what callgate serve will do with it.
func checkFleetsFile(text, source string, loaded *config.Settings) (fleet.File, error) {
	file, err := fleet.ParseFile(text, source)
	if err == nil {
		_, err = pools.New(loaded, file)
	}
	return file, err
}

func (p *Plan) warn(format string, args ...any) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, args...))
}

func (p *Plan) warnOnce(format string, args ...any) {
	if !slices.Contains(p.Warnings, fmt.Sprintf(format, args...)) {
		p.warn(format, args...)
	}
}

type file struct {
	path, text string
	mode       fs.FileMode
}

// Write makes the files in dir and returns their paths, the settings first. It
// writes all or none, never replaces a file, and may add to Warnings.
func (p *Plan) Write(dir string) ([]string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	p.set("FLEETS_FILE", filepath.Join(dir, FleetsFile))
	if p.carriers != "" {
		p.set("CARRIERS_FILE", filepath.Join(dir, CarriersFile))
		p.warn("HAProxy's access rules, with the lists that they read from files, are now in %s; let the group callgate read it", CarriersFile)
	} else {
		p.warn("anyone who finds the address can call: list your carriers in a file, and name it in CALLGATE_CARRIERS_FILE")
	}
	if _, err := p.check(); err != nil {
		return nil, err
	}
	if hiddenByUnit.MatchString(dir) {
		p.warn("the systemd unit hides %s from the service: to run under systemd, give /etc/callgate as OUT_DIR", dir)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	var written []string
	for _, f := range p.files(dir) {
		if err := f.create(); err != nil {
			for _, path := range written {
				err = errors.Join(err, os.Remove(path))
			}
			return nil, err
		}
		written = append(written, f.path)
	}
	return written, nil
}

func (p *Plan) files(dir string) []file {
	settings := file{filepath.Join(dir, SettingsFile), settingsHeader, 0o644}
	for _, s := range p.settings {
		settings.text += "CALLGATE_" + s.name + "=" + quote(s.value) + "\n"
	}
	settings.text += rescueComment
	fleets := file{filepath.Join(dir, FleetsFile), strings.TrimRight(p.fleets, "\n") + "\n", 0o644}
	if p.get("ADMIN_TOKEN")+p.get("CHECK_HEADERS") != "" {
		settings.mode = 0o640
	}
	if p.hasProbeHeaders && p.get("CHECK_HEADERS") == "" { // so they are on a pool's line
		fleets.mode = 0o640
	}
	unitPath := strings.NewReplacer("%", "%%", "$", "$$").Replace(quote(settings.path))
	files := []file{settings, {filepath.Join(dir, UnitFile), strings.ReplaceAll(deploy.ServeUnit, packagedEnv, unitPath), 0o644}}

	if p.carriers != "" {
		files = append(files, file{filepath.Join(dir, CarriersFile), p.carriers, 0o640})
	}
	// The operator's own file may already be where it belongs.
	if !sameFile(fleets.path, p.fleetsFrom) {
		files = append(files, fleets)
	}
	return files
}

func (f file) create() error {
	out, err := os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, f.mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, so nothing was written: move it away, or give another OUT_DIR", f.path)
	}
	if err != nil {
		return err
	}
	_, err = out.WriteString(f.text)
	if err = errors.Join(err, out.Close()); err != nil {
		return errors.Join(err, os.Remove(f.path))
	}
	return nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// quote writes a value in the way that a settings file, a fleets file and a
// unit all read.
func quote(s string) string {
	if needsNoQuotes.MatchString(s) {
		return s
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(s) + `"`
}
