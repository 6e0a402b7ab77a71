package config

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"callgate/internal/fleet"
	"callgate/internal/printable"
	"callgate/internal/textfile"
)

// A check returns a value in its one spelling, or says what was expected.
type check func(string) (string, error)

// rule says who uses a setting and what it may hold.
type rule struct {
	roles  Role
	check  check
	secret bool
}

func newRules() map[string]rule {
	const (
		daemons = Serve | Host
		all     = daemons | Client
	)
	return map[string]rule{
		"FLEETS":      {roles: Serve, check: fleetList},
		"FLEETS_FILE": {roles: Serve, check: path},
		"FLEET_CA":    {roles: Serve, check: path},
		"MAXCONN":     {roles: Serve, check: maxConn},

		"ROUTES":     {roles: daemons, check: routes},
		"FLEET_HOST": {roles: Serve, check: oneOf("carrier", "own")},
		"FLEET_CERT": {roles: Serve, check: path},
		"FLEET_KEY":  {roles: Serve, check: path},
		"DNS_SERVER": {roles: daemons, check: nameServer},

		"TLS":            {roles: daemons, check: onOrOff},
		"FORWARDED_FROM": {roles: daemons, check: listOf(network)},

		"CHECK_PATH":    {roles: daemons, check: checkPath},
		"CHECK_EXPECT":  {roles: daemons, check: oneOf("capacity", "status", "connect")},
		"CHECK_HEADERS": {roles: daemons, check: checkHeaders, secret: true},

		"DOMAINS":        {roles: daemons, check: listOf(domain)},
		"ACME_EMAIL":     {roles: daemons, check: email},
		"ACME_DIRECTORY": {roles: daemons, check: webURL},
		"ACME_CA":        {roles: daemons, check: path},
		"ACME_EAB_KID":   {roles: daemons, check: headerValue},
		"ACME_EAB_KEY":   {roles: daemons, check: headerValue, secret: true},
		"TLS_CERT":       {roles: daemons, check: path},
		"TLS_KEY":        {roles: daemons, check: path},
		"CERTBOT_ADDR":   {roles: daemons, check: address},

		"HTTPS_ADDR":          {roles: daemons, check: address},
		"HTTP_ADDR":           {roles: daemons, check: addressOrOff},
		"PROXY_PROTOCOL_FROM": {roles: daemons, check: listOf(network)},

		"CARRIERS":              {roles: daemons, check: carriers, secret: true},
		"CARRIERS_FILE":         {roles: daemons, check: path},
		"ACCESS":                {roles: daemons, check: oneOf("enforce", "report")},
		"FIRST_MESSAGE_TIMEOUT": {roles: daemons, check: duration(0)},

		"ADMIN_ADDR":           {roles: all, check: address},
		"ADMIN_SOCKET":         {roles: all, check: path},
		"ADMIN_SOCKET_MODE":    {roles: daemons, check: fileMode},
		"ADMIN_SOCKET_LEVEL":   {roles: daemons, check: oneOf("user", "operator", "admin")},
		"ADMIN_TOKEN":          {roles: all, check: tokenList, secret: true},
		"ADMIN_READ_TOKEN":     {roles: all, check: tokenList, secret: true},
		"ADMIN_PICK_TOKEN":     {roles: Serve, check: tokenList, secret: true},
		"ADMIN_REGISTER_TOKEN": {roles: Serve, check: tokenList, secret: true},
		"ADMIN_TLS":            {roles: all, check: boolean},
		"REGISTER_FROM":        {roles: Serve, check: listOf(network)},
		"BACKEND_NAME":         {roles: daemons, check: identifier},
		"STATE_DIR":            {roles: all, check: path},

		"CHECK_INTERVAL": {roles: daemons, check: duration(fleet.MinInterval)},
		"CHECK_TIMEOUT":  {roles: daemons, check: duration(time.Millisecond)},
		"CHECK_FALL":     {roles: daemons, check: count(1, fleet.MaxStreak)},
		"CHECK_RISE":     {roles: daemons, check: count(1, fleet.MaxStreak)},

		"CONNECT_TIMEOUT":  {roles: daemons, check: duration(time.Millisecond)},
		"RESPONSE_TIMEOUT": {roles: daemons, check: duration(time.Millisecond)},
		"SETUP_TIMEOUT":    {roles: daemons, check: duration(time.Millisecond)},
		"HEDGE_AFTER":      {roles: daemons, check: duration(0)},
		"QUEUE_TIMEOUT":    {roles: Serve, check: duration(0)},
		"RETRIES":          {roles: Serve, check: count(0, 1000)},
		"RETRY_429":        {roles: Serve, check: boolean},
		"RETRY_STATUSES":   {roles: daemons, check: retryStatuses},
		"RESCUE":           {roles: daemons, check: boolean},
		"TUNNEL_TIMEOUT":   {roles: daemons, check: duration(time.Millisecond)},
		"SHUTDOWN_TIMEOUT": {roles: daemons, check: duration(0)},
		"SHUTDOWN_DELAY":   {roles: daemons, check: duration(0)},

		"LOG_LEVEL":  {roles: daemons, check: logLevel},
		"LOG_FORMAT": {roles: daemons, check: oneOf("text", "json")},

		"HISTORY":          {roles: daemons, check: duration(0)},
		"HISTORY_MAX_SIZE": {roles: daemons, check: historySize},
		"CALL_ID_FIELDS":   {roles: daemons, check: listOf(dottedPath)},

		"API_URL":             {roles: Serve, check: baseURL},
		"FLEET_AUTHORIZATION": {roles: Serve, check: headerValue, secret: true},
		"REDIS_URL":           {roles: Serve, check: redisURL, secret: true},
		"REDIS_CA":            {roles: Serve, check: path},
		"REDIS_PREFIX":        {roles: Serve, check: identifier},

		"WORKERS":         {roles: Host, check: listOf(worker)},
		"TRUSTED_PROXIES": {roles: Host, check: listOf(network)},
		"REGISTER_WITH":   {roles: Host, check: listOf(baseURL)},
		"REGISTER_TOKEN":  {roles: Host, check: headerValue, secret: true},
		"PUBLIC_URL":      {roles: Host, check: fleetURL},
	}
}

func (r rule) apply(text string) (string, error) {
	const maxValue = 1 << 20
	if len(text) > maxValue {
		return "", fmt.Errorf("longer than the limit of %d MiB", maxValue>>20)
	}
	if err := textfile.CheckLegible(text); err != nil {
		return "", err
	}
	if strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }) {
		return "", errors.New("it holds a control character: remove that")
	}
	return r.check(text)
}

// show returns a value as an error message may give it. TLS_KEY is not marked
// secret, being a path, but a key is sometimes pasted in its place.
func (r rule) show(text string) string {
	if r.secret || strings.Contains(text, pemStart) {
		return "(not shown)"
	}
	return printable.Excerpt(text)
}
