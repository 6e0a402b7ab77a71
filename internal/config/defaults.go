package config

import (
	"cmp"
	"errors"
	"os"
	"os/user"
	"path/filepath"
)

// complete fills in the defaults that depend on the user or on other settings.
func (s *Settings) complete(variables map[string]string) error {
	if s.SetupTimeout == 0 {
		s.SetupTimeout = s.defaultSetupTimeout()
	}
	// Without TLS there are no challenges, so the listener for calls may have that port.
	takenForCalls := !s.ServesTLS() && clash(s.HTTPSAddr, s.HTTPAddr)
	if s.HTTPAddr == off || takenForCalls {
		s.HTTPAddr = ""
	}
	if !s.ServesTLS() {
		s.Domains, s.TLSCert, s.TLSKey = nil, "", ""
	}
	s.TrustedProxies = append(s.TrustedProxies, s.ForwardedFrom...) // two names for one list
	if s.StateDir == "" {
		var err error
		if s.StateDir, err = defaultStateDir(os.Geteuid(), variables); err != nil {
			return err
		}
	}
	s.AdminSocket = cmp.Or(s.AdminSocket, filepath.Join(s.StateDir, "admin.sock"))
	return nil
}

func defaultStateDir(uid int, variables map[string]string) (string, error) {
	if uid == 0 {
		return "/var/lib/callgate", nil
	}
	if dir := variables["XDG_STATE_HOME"]; filepath.IsAbs(dir) {
		return filepath.Join(dir, "callgate"), nil
	}
	home := variables["HOME"]
	if home == "" {
		account, err := user.Current()
		if err != nil || account.HomeDir == "" {
			return "", errors.New("this user has no home directory to keep state in: set CALLGATE_STATE_DIR")
		}
		home = account.HomeDir
	}
	return filepath.Join(home, ".local", "state", "callgate"), nil
}
