// Package buildinfo says which build of Callgate is running.
package buildinfo

import (
	"cmp"
	"runtime/debug"
	"strings"
)

// Set by the linker in a release: -X callgate/internal/buildinfo.version=1.2.3.
var version, date string

// Version returns the release's version, else the one that Go derived from
// version control, else "dev". It has no leading "v".
func Version() string {
	return strings.TrimPrefix(cmp.Or(version, moduleVersion(), "dev"), "v")
}

// Date returns the day of the build's commit as 2006-01-02, or "unknown".
func Date() string {
	return cmp.Or(date, commitDay(), "unknown")
}

func moduleVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return ""
}

func commitDay() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	for _, setting := range info.Settings {
		if setting.Key == "vcs.time" {
			day, _, _ := strings.Cut(setting.Value, "T")
			return day
		}
	}
	return ""
}
