// Package config reads and checks Callgate's settings.
package config

import (
	"io/fs"
	"log/slog"
	"net/netip"
	"time"
)

const prefix = "CALLGATE_"

// Auto, as MaxConn, makes each fleet's cap follow its fleet_max.
const Auto = -1

// Settings holds the value of every CALLGATE_ setting. One that the role does
// not use has its default.
//
// A field is the whole declaration of a setting. Its tags are:
//
//	env         the name, without the prefix
//	envDefault  the default, as a user would write it
//	check       what it may hold: one of the parsers in parsers.go, and its arguments
//	for         the roles that use it, and "pool" if a pool may have its own value
//	secret      "true" if no message may show the value
type Settings struct {
	Fleets     string `env:"FLEETS" check:"fleets" for:"serve"` // as written; see ReadFleets
	FleetsFile string `env:"FLEETS_FILE" check:"file" for:"serve"`
	FleetCA    string `env:"FLEET_CA" check:"file" for:"serve"`
	MaxConn    int    `env:"MAXCONN" envDefault:"16" check:"cap" for:"serve pool"`

	Routes    []string      `env:"ROUTES" envDefault:"/ws,/exotel" check:"routes" for:"serve host"` // no trailing slashes, except for "/"
	Webhooks  []Webhook     `env:"WEBHOOKS" check:"webhooks" for:"serve pool"`
	FleetHost string        `env:"FLEET_HOST" envDefault:"carrier" check:"oneOf carrier own" for:"serve pool"`
	FleetCert string        `env:"FLEET_CERT" check:"file" for:"serve"`
	FleetKey  string        `env:"FLEET_KEY" check:"file" for:"serve"`
	DNSServer string        `env:"DNS_SERVER" check:"nameServer" for:"serve host"`
	DNSHold   time.Duration `env:"DNS_HOLD" envDefault:"0s" check:"duration" for:"serve host"`

	TLS           string         `env:"TLS" envDefault:"on" check:"onOrOff" for:"serve host"` // see ServesTLS
	ForwardedFrom []netip.Prefix `env:"FORWARDED_FROM" check:"networks" for:"serve host"`

	CheckPath    string   `env:"CHECK_PATH" check:"target" for:"serve host pool"` // empty for the usual one of a fleet or a worker
	CheckExpect  string   `env:"CHECK_EXPECT" envDefault:"capacity" check:"oneOf capacity status connect" for:"serve host pool"`
	CheckHeaders []string `env:"CHECK_HEADERS" check:"headers" for:"serve host pool" secret:"true"` // each is "Name: value"

	Domains       []string `env:"DOMAINS" check:"domains" for:"serve host"`
	ACMEEmail     string   `env:"ACME_EMAIL" check:"email" for:"serve host"`
	ACMEDirectory string   `env:"ACME_DIRECTORY" envDefault:"https://acme-v02.api.letsencrypt.org/directory" check:"url" for:"serve host"`
	ACMECA        string   `env:"ACME_CA" check:"file" for:"serve host"`
	ACMEEABKID    string   `env:"ACME_EAB_KID" check:"line" for:"serve host"`
	ACMEEABKey    string   `env:"ACME_EAB_KEY" check:"line" for:"serve host" secret:"true"`
	TLSCert       string   `env:"TLS_CERT" check:"file" for:"serve host"`
	TLSKey        string   `env:"TLS_KEY" check:"file" for:"serve host"`
	CertbotAddr   string   `env:"CERTBOT_ADDR" envDefault:"127.0.0.1:8888" check:"address" for:"serve host"`

	HTTPSAddr         string         `env:"HTTPS_ADDR" envDefault:":443" check:"address" for:"serve host"`
	HTTPAddr          string         `env:"HTTP_ADDR" envDefault:":80" check:"addressOrOff" for:"serve host"` // empty when off
	ProxyProtocolFrom []netip.Prefix `env:"PROXY_PROTOCOL_FROM" check:"networks" for:"serve host"`

	Carriers            string        `env:"CARRIERS" check:"carriers" for:"serve host" secret:"true"` // as written; see ReadCarriers
	CarriersFile        string        `env:"CARRIERS_FILE" check:"file" for:"serve host"`
	Access              string        `env:"ACCESS" envDefault:"enforce" check:"oneOf enforce report" for:"serve host"`
	FirstMessageTimeout time.Duration `env:"FIRST_MESSAGE_TIMEOUT" envDefault:"0s" check:"duration" for:"serve host"`

	AdminAddr          string         `env:"ADMIN_ADDR" envDefault:"127.0.0.1:8404" check:"address" for:"serve host client"`
	AdminSocket        string         `env:"ADMIN_SOCKET" check:"path" for:"serve host client"`
	AdminSocketMode    fs.FileMode    `env:"ADMIN_SOCKET_MODE" envDefault:"660" check:"fileMode" for:"serve host"`
	AdminSocketLevel   string         `env:"ADMIN_SOCKET_LEVEL" envDefault:"admin" check:"oneOf user operator admin" for:"serve host"`
	AdminToken         string         `env:"ADMIN_TOKEN" check:"tokens" for:"serve host client" secret:"true"` // each token setting is a list
	AdminReadToken     string         `env:"ADMIN_READ_TOKEN" check:"tokens" for:"serve host client" secret:"true"`
	AdminPickToken     string         `env:"ADMIN_PICK_TOKEN" check:"tokens" for:"serve" secret:"true"`
	AdminRegisterToken string         `env:"ADMIN_REGISTER_TOKEN" check:"tokens" for:"serve" secret:"true"`
	AdminTLS           bool           `env:"ADMIN_TLS" envDefault:"false" check:"bool" for:"serve host client"`
	RegisterFrom       []netip.Prefix `env:"REGISTER_FROM" check:"networks" for:"serve"`
	BackendName        string         `env:"BACKEND_NAME" envDefault:"cxbcore_wss_fleet" check:"identifier" for:"serve host"`
	StateDir           string         `env:"STATE_DIR" check:"path" for:"serve host client"` // Load does not create it

	CheckInterval time.Duration `env:"CHECK_INTERVAL" envDefault:"1s" check:"interval" for:"serve host pool"`
	CheckTimeout  time.Duration `env:"CHECK_TIMEOUT" envDefault:"20s" check:"timeout" for:"serve host pool"`
	CheckFall     int           `env:"CHECK_FALL" envDefault:"2" check:"streak" for:"serve host pool"`
	CheckRise     int           `env:"CHECK_RISE" envDefault:"2" check:"streak" for:"serve host pool"`

	ConnectTimeout  time.Duration `env:"CONNECT_TIMEOUT" envDefault:"2s" check:"timeout" for:"serve host"`
	ResponseTimeout time.Duration `env:"RESPONSE_TIMEOUT" check:"timeout" for:"serve host"` // zero for what is left of SetupTimeout
	SetupTimeout    time.Duration `env:"SETUP_TIMEOUT" check:"timeout" for:"serve host"`
	HedgeAfter      time.Duration `env:"HEDGE_AFTER" envDefault:"2s" check:"duration" for:"serve host pool"`
	QueueTimeout    time.Duration `env:"QUEUE_TIMEOUT" envDefault:"3s" check:"duration" for:"serve"`
	Retries         int           `env:"RETRIES" envDefault:"3" check:"count 0 1000" for:"serve pool"`
	Retry429        bool          `env:"RETRY_429" envDefault:"false" check:"bool" for:"serve pool"`
	RetryStatuses   Statuses      `env:"RETRY_STATUSES" envDefault:"502,503,504" check:"statuses" for:"serve host pool"`
	Rescue          bool          `env:"RESCUE" envDefault:"false" check:"bool" for:"serve host pool"`
	TunnelTimeout   time.Duration `env:"TUNNEL_TIMEOUT" envDefault:"1h" check:"timeout" for:"serve host"`
	ShutdownTimeout time.Duration `env:"SHUTDOWN_TIMEOUT" envDefault:"4h" check:"duration" for:"serve host"`
	ShutdownDelay   time.Duration `env:"SHUTDOWN_DELAY" envDefault:"0s" check:"duration" for:"serve host"`

	FirstSoundTimeout time.Duration `env:"FIRST_SOUND_TIMEOUT" envDefault:"0s" check:"duration" for:"serve host pool"`
	MaxCallLength     time.Duration `env:"MAX_CALL_LENGTH" envDefault:"0s" check:"duration" for:"serve host pool"`
	MeasureAudio      bool          `env:"MEASURE_AUDIO" envDefault:"false" check:"bool" for:"serve host pool"`

	Hold         time.Duration `env:"HOLD" envDefault:"0s" check:"holdTime" for:"serve pool"`
	HoldAudio    string        `env:"HOLD_AUDIO" check:"file" for:"serve pool"`
	HoldEndAudio string        `env:"HOLD_END_AUDIO" check:"file" for:"serve pool"`
	HoldSilent   []string      `env:"HOLD_SILENT" check:"knownCarriers" for:"serve pool"` // names in the table of carriers

	LogLevel  slog.Leveler `env:"LOG_LEVEL" envDefault:"info" check:"logLevel" for:"serve host"`
	LogFormat string       `env:"LOG_FORMAT" check:"oneOf text json" for:"serve host"` // text, json, or empty to suit the output

	History        time.Duration `env:"HISTORY" envDefault:"168h" check:"duration" for:"serve host client"` // zero keeps none
	HistoryURL     string        `env:"HISTORY_URL" check:"postgresURL" for:"serve client" secret:"true"`
	HistoryMaxSize int64         `env:"HISTORY_MAX_SIZE" envDefault:"1073741824" check:"size" for:"serve host"`
	BotInPath      bool          `env:"BOT_IN_PATH" envDefault:"true" check:"bool" for:"serve host"` // see ShownPath
	CallIDFields   []string      `env:"CALL_ID_FIELDS" check:"idFields" for:"serve host"`

	APIURL             string `env:"API_URL" check:"baseURL" for:"serve"` // no trailing slash
	FleetAuthorization string `env:"FLEET_AUTHORIZATION" check:"line" for:"serve" secret:"true"`
	RedisURL           string `env:"REDIS_URL" check:"redisURL" for:"serve" secret:"true"`
	RedisCA            string `env:"REDIS_CA" check:"file" for:"serve"`
	RedisPrefix        string `env:"REDIS_PREFIX" envDefault:"callgate" check:"identifier" for:"serve"`

	Workers        []string       `env:"WORKERS" check:"workers" for:"host"` // socket paths, globs and URLs
	TrustedProxies []netip.Prefix `env:"TRUSTED_PROXIES" check:"networks" for:"host"`
	RegisterWith   []string       `env:"REGISTER_WITH" check:"baseURLs" for:"host"` // no trailing slashes
	RegisterToken  string         `env:"REGISTER_TOKEN" check:"line" for:"host" secret:"true"`
	RegisterPool   string         `env:"REGISTER_POOL" check:"pool" for:"host"`
	PublicURL      string         `env:"PUBLIC_URL" check:"fleetURL" for:"host"`

	inForce []string // see InForce
}
