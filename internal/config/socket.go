package config

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
)

// SocketMode returns the permissions of the admin socket.
func (s *Settings) SocketMode() fs.FileMode {
	mode, err := strconv.ParseUint(s.AdminSocketMode, 8, 9)
	if err != nil { // only in Settings that Load did not make
		return 0o660
	}
	return fs.FileMode(mode)
}

// SocketMayChange reports whether the admin socket takes commands that change things.
func (s *Settings) SocketMayChange() bool {
	return s.AdminSocketLevel == "" || s.AdminSocketLevel == "admin"
}

func fileMode(s string) (string, error) {
	mode, err := strconv.ParseUint(s, 8, 9)
	if err != nil {
		return "", errors.New("expected permissions in octal, such as 660")
	}
	return fmt.Sprintf("%03o", mode), nil
}
