package handover

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// firstSettings are those of commit 8897c96, which no binary needs to be asked about.
var firstSettings = strings.Fields(`
	ACME_CA ACME_DIRECTORY ACME_EMAIL ADMIN_ADDR ADMIN_SOCKET ADMIN_TOKEN API_URL BACKEND_NAME CERTBOT_ADDR CHECK_FALL
	CHECK_INTERVAL CHECK_RISE CHECK_TIMEOUT CONNECT_TIMEOUT DOMAINS FLEETS FLEETS_FILE FLEET_AUTHORIZATION FLEET_CA
	HTTPS_ADDR HTTP_ADDR LOG_FORMAT LOG_LEVEL MAXCONN PROXY_PROTOCOL_FROM PUBLIC_URL QUEUE_TIMEOUT REDIS_PREFIX REDIS_URL
	REGISTER_TOKEN REGISTER_WITH RESPONSE_TIMEOUT RETRIES RETRY_429 SHUTDOWN_DELAY SHUTDOWN_TIMEOUT STATE_DIR TLS_CERT
	TLS_KEY TRUSTED_PROXIES TUNNEL_TIMEOUT WORKERS`)

// Ignores returns those of the settings that the successor does not know.
func (s *Successor) Ignores(settings []string) ([]string, error) {
	if s.settings != nil {
		return without(settings, s.settings), nil
	}
	later := slices.DeleteFunc(slices.Clone(settings), func(name string) bool {
		return slices.Contains(firstSettings, strings.TrimPrefix(name, "CALLGATE_"))
	})
	if len(later) == 0 {
		return nil, nil
	}
	known, err := askOlderBinary(s.command.Path, later)
	if err != nil {
		return nil, err
	}
	return without(later, known), nil
}

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(name string) bool { return slices.Contains(some, name) })
}

// askOlderBinary returns those of the settings that a binary knows which does not list its
// own, as commits 8897c96 and b06c4c7 do not. It runs it with a bad value for each. Such a
// binary then stops before it has done anything, and names every bad value that it would use.
func askOlderBinary(executable string, settings []string) (known []string, err error) {
	const knownToAll = "CALLGATE_ADMIN_ADDR"
	ctx, cancel := context.WithTimeout(context.Background(), takeOverTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, executable, os.Args[1:]...)
	command.Env, command.WaitDelay = os.Environ(), time.Second
	asked := append([]string{knownToAll}, settings...)
	for _, name := range asked {
		command.Env = append(command.Env, name+"=\x01")
	}
	complaints, _ := command.CombinedOutput() // it is meant to fail
	known = slices.DeleteFunc(asked, func(name string) bool { return !strings.Contains(string(complaints), name+"=") })
	if !slices.Contains(known, knownToAll) {
		return nil, errors.New("the new binary does not say which settings it knows")
	}
	return known, nil
}
