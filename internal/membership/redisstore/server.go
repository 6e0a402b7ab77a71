package redisstore

import (
	"crypto/tls"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"callgate/internal/printable"
)

// stepTimeout bounds each connect, read and write. No call waits for as long.
const stepTimeout = time.Second

// go-redis would write to stderr, past our log and for every failed attempt.
func init() { logging.Disable() }

// The text never quotes the URL: with a stray / or ?, any part may be the password.
var errURL = errors.New("CALLGATE_REDIS_URL: expected redis[s]://[[user]:password@]host[:port][/db], or the same with valkey[s], " +
	"whose options may be db and, with rediss, skip_verify; for Sentinel, master_name with addr, username and password")

// server is where Redis is. Exactly one of its ways is set.
type server struct {
	direct   *redis.Options
	sentinel *redis.FailoverOptions
}

func parseURL(text string) (s server, err error) {
	u, err := url.Parse(text)
	if err != nil {
		return s, errURL
	}
	if secure, ok := strings.CutPrefix(u.Scheme, "valkey"); ok {
		text = "redis" + secure + text[len(u.Scheme):]
	}
	options, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return s, errURL
	}
	// go-redis knows more, but those would undo our limits on time and retries.
	for name := range options {
		if !slices.Contains([]string{"db", "skip_verify", "master_name", "addr", "username", "password"}, name) {
			return s, errURL
		}
	}
	if options.Get("master_name") != "" {
		s.sentinel, err = redis.ParseFailoverURL(text)
	} else {
		s.direct, err = redis.ParseURL(text)
	}
	if err != nil {
		return server{}, errURL
	}
	return s, nil
}

// tls returns nil if the URL asks for none.
func (s server) tls() *tls.Config {
	if s.sentinel != nil {
		return s.sentinel.TLSConfig
	}
	return s.direct.TLSConfig
}

// client returns a client that keeps up to size connections and repeats nothing.
func (s server) client(size int) *redis.Client {
	if s.sentinel != nil {
		o := *s.sentinel
		o.PoolSize, o.MaxRetries, o.DialerRetries = size, -1, 1
		o.DialTimeout, o.ReadTimeout, o.ContextTimeoutEnabled = stepTimeout, stepTimeout, true
		o.Protocol, o.DisableIdentity = 2, true
		return redis.NewFailoverClient(&o)
	}
	o := *s.direct
	o.PoolSize, o.MaxRetries, o.DialerRetries = size, -1, 1
	o.DialTimeout, o.ReadTimeout, o.ContextTimeoutEnabled = stepTimeout, stepTimeout, true
	o.Protocol, o.DisableIdentity = 2, true
	o.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	return redis.NewClient(&o)
}

func (s server) passwords() []string {
	if s.sentinel != nil {
		return []string{s.sentinel.Password, s.sentinel.SentinelPassword}
	}
	return []string{s.direct.Password}
}

// explain makes err fit for the log and the page. Redis quotes the arguments of a
// command that it does not know, and AUTH can be renamed.
func (s server) explain(err error) error {
	if err == nil {
		return nil
	}
	text, _, _ := strings.Cut(err.Error(), ", with args beginning with")
	for _, password := range s.passwords() {
		if password != "" {
			text = strings.ReplaceAll(text, password, "***")
		}
	}
	return errors.New(printable.String(text[:min(len(text), 300)]))
}
