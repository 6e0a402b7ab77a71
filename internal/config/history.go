package config

import (
	"errors"
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize"
)

// historySize gives a size in bytes.
func historySize(s string) (int64, error) {
	const least = 256 << 10
	size, err := humanize.ParseBytes(s)
	if err != nil || size < least || size > math.MaxInt64 || strings.Contains(s, ",") {
		return 0, errors.New("expected a size of at least 256KiB, such as 500MB or 1GiB")
	}
	return int64(size), nil
}

func dottedPath(s string) (string, error) {
	if len(s) > 128 || slices.Contains(strings.Split(s, "."), "") || strings.ContainsFunc(s, unicode.IsSpace) {
		return "", errors.New("expected JSON keys joined by dots, such as start.customParameters.id")
	}
	return s, nil
}
