package config

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Statuses is a list of HTTP statuses.
type Statuses []int

func retryStatuses(s string) (Statuses, error) {
	if strings.EqualFold(s, "none") {
		return nil, nil
	}
	return listOf(retryStatus)(s)
}

func retryStatus(s string) (int, error) {
	switch status, err := strconv.Atoi(s); {
	case err != nil || status < 400 || status > 599:
		return 0, errors.New("expected statuses from 400 to 599, such as 502,503,504, or none")
	case status == http.StatusTooManyRequests:
		return 0, errors.New("a 429 has a setting of its own: leave it out, and set CALLGATE_RETRY_429=true")
	default:
		return status, nil
	}
}

// defaultSetupTimeout is just under Exotel's 10 s, plus whatever the operator has
// added to the timeouts that run within it.
func (s *Settings) defaultSetupTimeout() time.Duration {
	return 9*time.Second +
		max(s.QueueTimeout-3*time.Second, 0) + max(s.ConnectTimeout-2*time.Second, 0) + max(s.ResponseTimeout-5*time.Second, 0)
}

// PostTimeout is how long a fleet has to answer a POST that starts a call.
func (s *Settings) PostTimeout() time.Duration { return cmp.Or(s.ResponseTimeout, s.SetupTimeout) }
