package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"callgate/internal/config"
	"callgate/internal/fleet"
	"callgate/internal/printable"
)

// packagedUser runs the systemd units of the packages.
const packagedUser = "callgate"

// unreadableFiles warns of each file that root can read and the service's user cannot.
// These are not problems, since a unit may give the user more groups.
func unreadableFiles(ctx context.Context, settings *config.Settings, envFile string, specs []fleet.Spec) (warnings []string) {
	if os.Geteuid() != 0 {
		return nil
	}
	account := serviceUser(settings.StateDir)
	if account == nil {
		return nil
	}
	namedBy := map[string]string{envFile: "--env-file"}
	for _, spec := range specs {
		namedBy[spec.CAFile], namedBy[spec.CertFile] = spec.Source, spec.Source
	}
	for setting, path := range settings.Files() {
		namedBy[path] = setting
	}
	credential := credentialOf(account)
	for _, path := range slices.Sorted(maps.Keys(namedBy)) {
		if _, err := os.Stat(path); err != nil {
			continue // whatever reads it says so
		}
		name := cmp.Or(account.Username, account.Uid)
		switch {
		case !mayRead(ctx, credential, path):
			warnings = append(warnings, fmt.Sprintf("%s: the service's user, %s, cannot read %s: let it read the file and enter the directories above",
				namedBy[path], name, printable.String(path)))
		case name == packagedUser && inHome(path):
			warnings = append(warnings, fmt.Sprintf("%s: the service cannot read %s, as its systemd unit hides home directories: move it to /etc/callgate",
				namedBy[path], printable.String(path)))
		}
	}
	return warnings
}

// serviceUser returns the owner of the state directory or, if that is root or nobody
// yet, the packages' user. It returns nil if there is neither.
func serviceUser(stateDir string) *user.User {
	if info, err := os.Stat(stateDir); err == nil {
		if stat, ok := info.Sys().(*syscall.Stat_t); ok && stat.Uid != 0 {
			uid := fmt.Sprint(stat.Uid)
			if account, err := user.LookupId(uid); err == nil {
				return account
			}
			return &user.User{Uid: uid, Gid: fmt.Sprint(stat.Gid)}
		}
	}
	account, _ := user.Lookup(packagedUser)
	return account
}

func credentialOf(account *user.User) *syscall.Credential {
	id := func(text string) uint32 {
		n, _ := strconv.ParseUint(text, 10, 32) // on Unix they are numbers
		return uint32(n)
	}
	credential := &syscall.Credential{Uid: id(account.Uid), Gid: id(account.Gid)}
	groups, _ := account.GroupIds() // a user with no entry has only its own
	for _, group := range groups {
		credential.Groups = append(credential.Groups, id(group))
	}
	return credential
}

// mayRead asks the system as that user, so that links, access lists and every directory
// on the way count. Where it cannot ask, it reports true.
func mayRead(ctx context.Context, credential *syscall.Credential, path string) bool {
	command := exec.CommandContext(ctx, "/bin/sh", "-c", `test -r "$1"`, "sh", path)
	command.Env = []string{} // the settings hold secrets
	command.SysProcAttr = &syscall.SysProcAttr{Credential: credential}
	_, refused := errors.AsType[*exec.ExitError](command.Run())
	return !refused
}

func inHome(path string) bool {
	path, _ = filepath.EvalSymlinks(path)
	return strings.HasPrefix(path, "/home/") || strings.HasPrefix(path, "/root/")
}
