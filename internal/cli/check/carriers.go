package check

import (
	"fmt"
	"strings"

	"callgate/internal/access"
	"callgate/internal/cli/remote"
	"callgate/internal/config"
)

func (f *Findings) checkCarriers(settings *config.Settings, served access.Served) error {
	rules, err := settings.ReadCarriers()
	if err != nil {
		return err
	}
	f.Carriers = []string{}
	if rules != nil {
		f.Carriers = rules.Names()
		f.Warnings = append(f.Warnings, rules.Warnings(served)...)
	}
	if warning := settings.AccessWarning(); warning != "" {
		f.Warnings = append(f.Warnings, warning)
	}
	return nil
}

func (f *Findings) printCarriers(p remote.Printer) {
	const most = 20
	names := strings.Join(f.Carriers[:min(len(f.Carriers), most)], ", ")
	if len(f.Carriers) > most {
		names += fmt.Sprintf(", and %d more", len(f.Carriers)-most)
	}
	if names != "" {
		p.Linef("Carriers: %s", names)
	}
}
