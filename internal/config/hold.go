package config

import (
	"errors"
	"strings"
	"time"

	"callgate/internal/carrier"
)

func holdTime(text string) (time.Duration, error) {
	d, err := duration(0)(text)
	if err != nil || d > 10*time.Minute {
		return 0, errors.New("expected a duration with a unit, such as 30s, of at most 10m")
	}
	return d, nil
}

func knownCarrier(text string) (string, error) {
	var names []string
	for _, c := range carrier.All {
		names = append(names, c.Name)
	}
	return oneOf(names...)(strings.ToLower(text))
}
