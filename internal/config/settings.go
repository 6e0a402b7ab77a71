// Package config reads and checks Callgate's settings.
package config

import (
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"callgate/internal/fleet"
	"callgate/internal/textfile"
)

const prefix = "CALLGATE_"

// Auto, as MaxConn, makes each fleet's cap follow its fleet_max.
const Auto = -1

// Settings holds the value of every CALLGATE_ setting. One that the role does
// not use has its default.
type Settings struct {
	Fleets     string `env:"FLEETS"` // as written; see ReadFleets
	FleetsFile string `env:"FLEETS_FILE"`
	FleetCA    string `env:"FLEET_CA"`
	MaxConn    int    `env:"MAXCONN" envDefault:"16"`

	Routes    []string `env:"ROUTES" envDefault:"/ws,/exotel"` // no trailing slashes, except for "/"
	FleetHost string   `env:"FLEET_HOST" envDefault:"carrier"`
	FleetCert string   `env:"FLEET_CERT"`
	FleetKey  string   `env:"FLEET_KEY"`
	DNSServer string   `env:"DNS_SERVER"`

	TLS           string         `env:"TLS" envDefault:"on"` // see ServesTLS
	ForwardedFrom []netip.Prefix `env:"FORWARDED_FROM"`

	CheckPath    string   `env:"CHECK_PATH"` // empty for the usual one of a fleet or a worker
	CheckExpect  string   `env:"CHECK_EXPECT" envDefault:"capacity"`
	CheckHeaders []string `env:"CHECK_HEADERS" envSeparator:"\n"` // each is "Name: value"

	Domains       []string `env:"DOMAINS"`
	ACMEEmail     string   `env:"ACME_EMAIL"`
	ACMEDirectory string   `env:"ACME_DIRECTORY" envDefault:"https://acme-v02.api.letsencrypt.org/directory"`
	ACMECA        string   `env:"ACME_CA"`
	ACMEEABKID    string   `env:"ACME_EAB_KID"`
	ACMEEABKey    string   `env:"ACME_EAB_KEY"`
	TLSCert       string   `env:"TLS_CERT"`
	TLSKey        string   `env:"TLS_KEY"`
	CertbotAddr   string   `env:"CERTBOT_ADDR" envDefault:"127.0.0.1:8888"`

	HTTPSAddr         string         `env:"HTTPS_ADDR" envDefault:":443"`
	HTTPAddr          string         `env:"HTTP_ADDR" envDefault:":80"` // empty when off
	ProxyProtocolFrom []netip.Prefix `env:"PROXY_PROTOCOL_FROM"`

	Carriers            string        `env:"CARRIERS"` // as written; see ReadCarriers
	CarriersFile        string        `env:"CARRIERS_FILE"`
	Access              string        `env:"ACCESS" envDefault:"enforce"`
	FirstMessageTimeout time.Duration `env:"FIRST_MESSAGE_TIMEOUT" envDefault:"0s"`

	AdminAddr          string         `env:"ADMIN_ADDR" envDefault:"127.0.0.1:8404"`
	AdminSocket        string         `env:"ADMIN_SOCKET"`
	AdminSocketMode    string         `env:"ADMIN_SOCKET_MODE" envDefault:"660"` // in octal; see SocketMode
	AdminSocketLevel   string         `env:"ADMIN_SOCKET_LEVEL" envDefault:"admin"`
	AdminToken         string         `env:"ADMIN_TOKEN"` // each token setting is a list
	AdminReadToken     string         `env:"ADMIN_READ_TOKEN"`
	AdminPickToken     string         `env:"ADMIN_PICK_TOKEN"`
	AdminRegisterToken string         `env:"ADMIN_REGISTER_TOKEN"`
	AdminTLS           bool           `env:"ADMIN_TLS" envDefault:"false"`
	RegisterFrom       []netip.Prefix `env:"REGISTER_FROM"`
	BackendName        string         `env:"BACKEND_NAME" envDefault:"cxbcore_wss_fleet"`
	StateDir           string         `env:"STATE_DIR"` // Load does not create it

	CheckInterval time.Duration `env:"CHECK_INTERVAL" envDefault:"1s"`
	CheckTimeout  time.Duration `env:"CHECK_TIMEOUT" envDefault:"20s"`
	CheckFall     int           `env:"CHECK_FALL" envDefault:"2"`
	CheckRise     int           `env:"CHECK_RISE" envDefault:"2"`

	ConnectTimeout  time.Duration `env:"CONNECT_TIMEOUT" envDefault:"2s"`
	ResponseTimeout time.Duration `env:"RESPONSE_TIMEOUT"` // zero for what is left of SetupTimeout
	SetupTimeout    time.Duration `env:"SETUP_TIMEOUT"`
	HedgeAfter      time.Duration `env:"HEDGE_AFTER" envDefault:"2s"`
	QueueTimeout    time.Duration `env:"QUEUE_TIMEOUT" envDefault:"3s"`
	Retries         int           `env:"RETRIES" envDefault:"3"`
	Retry429        bool          `env:"RETRY_429" envDefault:"false"`
	RetryStatuses   Statuses      `env:"RETRY_STATUSES" envDefault:"502,503,504"`
	Rescue          bool          `env:"RESCUE" envDefault:"false"`
	TunnelTimeout   time.Duration `env:"TUNNEL_TIMEOUT" envDefault:"1h"`
	ShutdownTimeout time.Duration `env:"SHUTDOWN_TIMEOUT" envDefault:"4h"`
	ShutdownDelay   time.Duration `env:"SHUTDOWN_DELAY" envDefault:"0s"`

	LogLevel  slog.Level `env:"LOG_LEVEL" envDefault:"info"`
	LogFormat string     `env:"LOG_FORMAT"` // text, json, or empty to suit the output

	History        time.Duration `env:"HISTORY" envDefault:"168h"` // zero keeps none
	HistoryMaxSize int64         `env:"HISTORY_MAX_SIZE" envDefault:"1073741824"`
	CallIDFields   []string      `env:"CALL_ID_FIELDS"`

	APIURL             string `env:"API_URL"` // no trailing slash
	FleetAuthorization string `env:"FLEET_AUTHORIZATION"`
	RedisURL           string `env:"REDIS_URL"`
	RedisCA            string `env:"REDIS_CA"`
	RedisPrefix        string `env:"REDIS_PREFIX" envDefault:"callgate"`

	Workers        []string       `env:"WORKERS"` // socket paths, globs and URLs
	TrustedProxies []netip.Prefix `env:"TRUSTED_PROXIES"`
	RegisterWith   []string       `env:"REGISTER_WITH"` // no trailing slashes
	RegisterToken  string         `env:"REGISTER_TOKEN"`
	PublicURL      string         `env:"PUBLIC_URL"`
}

// ReadFleets returns the fleets of CALLGATE_FLEETS, then those now in
// CALLGATE_FLEETS_FILE, with warnings. Unnamed fleets stay unnamed.
func (s *Settings) ReadFleets() ([]fleet.Spec, []string, error) {
	specs, warnings, err := fleet.ParseList(s.Fleets, prefix+"FLEETS")
	if err != nil {
		return nil, nil, err
	}
	if s.FleetsFile != "" {
		const source = prefix + "FLEETS_FILE"
		text, err := textfile.Read(s.FleetsFile)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", source, err)
		}
		listed, more, err := fleet.ParseFile(text, source+"="+s.FleetsFile, specs...)
		if err != nil {
			return nil, nil, err
		}
		if len(listed) == 0 {
			more = append(more, fmt.Sprintf("%s=%s lists no fleets", source, s.FleetsFile))
		}
		for _, spec := range listed {
			spec.Source = source
			specs = append(specs, spec)
		}
		warnings = append(warnings, more...)
	}
	return specs, warnings, nil
}
