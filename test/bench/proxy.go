package main

import (
	"bytes"
	"cmp"
	"context"
	"embed"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"time"
)

const (
	callgate = "callgate"
	haproxy  = "haproxy"
	nginx    = "nginx"
	caddy    = "caddy"
	floor    = "floor"
	// measuringAudio is this build with CALLGATE_MEASURE_AUDIO.
	measuringAudio = "audio"
	// lastRelease is the name under which goals look for the last release's binary.
	lastRelease = "last"

	// fleetSize is a real fleet's number of workers, and so its cap.
	fleetSize = 16
	// firstProbes lets a new proxy finish its first probes.
	firstProbes = 1500 * time.Millisecond
)

//go:embed *.tmpl
var templates embed.FS

// A proxy is a running Callgate or peer. The templates read its
// exported fields.
type proxy struct {
	*process
	kind string

	Addr, Admin   string
	Dir, Cert, CA string
	Fleets        []string // host:port
	CrowdFleets   []string // of the pool for the crowd in held
	Cap           int

	Tuned        bool   // against fleets that fail their calls
	SeldomProbes bool   // HAProxy probes every 10 s
	NameServer   string // for fleets that have names
}

func fleetName(i int) string { return "fleet" + strconv.Itoa(i+1) }

// Root reports whether nginx needs to be told its user.
func (*proxy) Root() bool { return os.Getuid() == 0 }

func (p *proxy) callURL() string {
	if p.kind == floor {
		return "ws://" + p.Addr + "/ws/echo"
	}
	return "wss://" + p.Addr + "/ws/echo"
}

func (p *proxy) healthURL() string {
	if p.kind == floor {
		return "http://" + p.Addr + "/health/fleet"
	}
	return "https://" + p.Addr + "/haproxy-health"
}

func isCallgate(kind string) bool {
	return !slices.Contains([]string{haproxy, nginx, caddy, floor}, kind)
}

// without returns the proxies to compare, but for some that a scenario is not for.
func (r *rig) without(kinds ...string) []string {
	if r.profile == "" { // plain frames have no audio to measure
		kinds = append(kinds, measuringAudio)
	}
	return slices.DeleteFunc(slices.Clone(r.proxies), func(kind string) bool { return slices.Contains(kinds, kind) })
}

func (r *rig) programOf(kind string) string {
	if kind == callgate || kind == measuringAudio {
		return cmp.Or(r.programs[kind], r.programs[callgate], r.binary)
	}
	return cmp.Or(r.programs[kind], program(kind))
}

// startProxy returns once the proxy answers and has probed its fleets. Only Callgate
// takes further settings.
func (r *rig) startProxy(ctx context.Context, kind string, fleets []string, limit int, env ...string) (*proxy, error) {
	p := &proxy{kind: kind, Fleets: fleets, Cap: limit}
	if err := r.launch(ctx, p, env); err != nil {
		return nil, err
	}
	return p, sleep(ctx, firstProbes)
}

// launch starts a proxy whose kind, fleets and cap are set, and returns once it answers.
func (r *rig) launch(ctx context.Context, p *proxy, env []string) error {
	addrs, err := r.freeAddrs(2)
	if err != nil {
		return err
	}
	p.Addr, p.Admin, p.Dir, p.Cert, p.CA = addrs[0], addrs[1], r.newPath(p.kind), r.certFile(), r.caFile()
	config := filepath.Join(p.Dir, "config")
	c := command{core: r.proxyCore}
	var templateName string
	switch p.kind {
	default:
		templateName, c.args = "fleets.tmpl", []string{r.programOf(p.kind), "serve"}
		c.env = append([]string{
			"CALLGATE_HTTPS_ADDR=" + p.Addr, "CALLGATE_HTTP_ADDR=off", "CALLGATE_ADMIN_ADDR=" + p.Admin,
			"CALLGATE_TLS_CERT=" + p.Cert, "CALLGATE_FLEET_CA=" + p.CA, "CALLGATE_FLEETS_FILE=" + config,
			"CALLGATE_STATE_DIR=" + p.Dir, "CALLGATE_MAXCONN=" + strconv.Itoa(p.Cap),
		}, env...)
		if p.kind == measuringAudio {
			c.env = append(c.env, "CALLGATE_MEASURE_AUDIO=true")
		}
	case floor:
		templateName, c.args = "fleets.tmpl", []string{r.programOf(floor)}
		c.env = []string{"CALLGATE_HTTPS_ADDR=" + p.Addr, "CALLGATE_FLEETS=" + strings.Join(p.Fleets, ",")}
	case caddy:
		templateName, c.args = "caddy.json.tmpl", []string{r.programOf(caddy), "run", "--config", config}
		c.env = []string{"XDG_CONFIG_HOME=" + p.Dir, "XDG_DATA_HOME=" + p.Dir}
	case haproxy:
		p.Admin = filepath.Join(p.Dir, "admin.sock")
		templateName, c.args = "haproxy.cfg.tmpl", []string{r.programOf(haproxy), "-db", "-f", config}
	case nginx:
		templateName, c.args = "nginx.conf.tmpl", []string{r.programOf(nginx), "-e", "stderr", "-p", p.Dir, "-c", config}
	}
	if err := p.render(templateName, config); err != nil {
		return err
	}
	if p.process, err = r.start(p.kind, c); err != nil {
		return err
	}
	if err := p.awaitReady(ctx, func() error {
		_, err := r.get(ctx, p.healthURL())
		return err
	}); err != nil {
		return fmt.Errorf("%s did not start: %w", p.kind, err)
	}
	r.client.CloseIdleConnections()
	return nil
}

func (p *proxy) render(templateName, path string) error {
	t, err := template.New(templateName).Funcs(template.FuncMap{"fleetName": fleetName}).ParseFS(templates, templateName)
	if err != nil {
		return err
	}
	var text bytes.Buffer
	if err := t.Execute(&text, p); err != nil {
		return err
	}
	if err := os.Mkdir(p.Dir, 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o600)
}

func (r *rig) get(ctx context.Context, url string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	resp, err := r.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %s", url, resp.Status)
	}
	return io.ReadAll(resp.Body)
}
