package config

import (
	"errors"
	"io/fs"
	"strconv"
)

// SocketMayChange reports whether the admin socket takes commands that change things.
func (s *Settings) SocketMayChange() bool {
	return s.AdminSocketLevel == "" || s.AdminSocketLevel == "admin"
}

func fileMode(s string) (fs.FileMode, error) {
	mode, err := strconv.ParseUint(s, 8, 9)
	if err != nil {
		return 0, errors.New("expected permissions in octal, such as 660")
	}
	return fs.FileMode(mode), nil
}
