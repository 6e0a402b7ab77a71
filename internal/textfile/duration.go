package textfile

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

var days = regexp.MustCompile(`[0-9.]+d`)

// ParseDuration is [time.ParseDuration] in any letter case, and with the unit d for 24 hours.
func ParseDuration(s string) (time.Duration, error) {
	return time.ParseDuration(days.ReplaceAllStringFunc(strings.ToLower(s), func(part string) string {
		count, err := strconv.ParseFloat(strings.TrimSuffix(part, "d"), 64)
		if err != nil {
			return part
		}
		return strconv.FormatFloat(24*count, 'f', -1, 64) + "h"
	}))
}
