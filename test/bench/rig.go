package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/internal/sim/devca"
	"callgate/internal/sim/loadgen"
)

// A rig is what the scenarios share: the binary, the certificates, a directory,
// and the list of what is running.
type rig struct {
	settings
	dir       string
	cores     int
	ca        *devca.CA
	cert      *devca.Cert
	clientTLS *tls.Config
	client    *http.Client
	profile   loadgen.Profile // of the scenario that runs; empty for plain frames
	nextPort  int
	serial    int      // makes file names unique
	stops     []func() // run by stopAll, the last first
}

func newRig(ctx context.Context, s settings) (*rig, error) {
	if runtime.GOOS != "linux" {
		return nil, errors.New("the benchmark needs Linux, for taskset and /proc")
	}
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return nil, err
	}
	r := &rig{settings: s, dir: dir, cores: runtime.NumCPU(), nextPort: firstPort + rand.IntN(lastPort-firstPort)/2}
	for _, step := range []func(context.Context) error{r.build, r.issueCertificate, r.pinSelf} {
		if err := step(ctx); err != nil {
			r.close()
			return nil, err
		}
	}
	return r, nil
}

func (r *rig) build(ctx context.Context) error {
	if r.binary != "" {
		return nil
	}
	r.binary = r.path("callgate")
	build := exec.CommandContext(ctx, "go", "build", "-o", r.binary, "callgate/cmd/callgate")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build callgate: %w\n%s", err, out)
	}
	return nil
}

func (r *rig) issueCertificate(context.Context) error {
	ca, err := devca.New()
	if err != nil {
		return err
	}
	if r.cert, err = ca.Issue("localhost", "127.0.0.1", fleetHost); err != nil {
		return err
	}
	r.ca, r.clientTLS = ca, &tls.Config{RootCAs: ca.Pool(), ServerName: "localhost"}
	r.client = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{TLSClientConfig: r.clientTLS}}
	return errors.Join(ca.WriteFile(r.caFile()), r.cert.WriteCombined(r.certFile()))
}

// pinSelf moves this process, which places the measured calls, to the load core.
func (r *rig) pinSelf(ctx context.Context) error {
	runtime.GOMAXPROCS(1)
	pin := exec.CommandContext(ctx, "taskset", "-a", "-p", "-c", strconv.Itoa(r.loadCore), strconv.Itoa(os.Getpid()))
	if out, err := pin.CombinedOutput(); err != nil {
		return fmt.Errorf("pin the load to core %d: %w\n%s", r.loadCore, err, out)
	}
	return nil
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }
func (r *rig) caFile() string          { return r.path("ca.pem") }
func (r *rig) certFile() string        { return r.path("cert.pem") }

// newPath returns a path that has not been used.
func (r *rig) newPath(name string) string {
	r.serial++
	return r.path(fmt.Sprintf("%03d-%s", r.serial, name))
}

// onStop has stopAll call stop.
func (r *rig) onStop(stop func()) { r.stops = append(r.stops, stop) }

// stopAll ends all that a measurement started.
func (r *rig) stopAll() {
	for _, stop := range slices.Backward(r.stops) {
		stop()
	}
	r.stops = nil
	r.client.CloseIdleConnections()
	runtime.GC() // so that one proxy's calls are not collected on the next one's time
}

func (r *rig) close() {
	if r.keep {
		log.Print("configurations and logs are in ", r.dir)
		return
	}
	_ = os.RemoveAll(r.dir)
}

// Listeners that must be named before they start get ports below the ephemeral
// range, where no outgoing connection can take them meanwhile.
const firstPort, lastPort = 20_000, 32_000

// freeAddrs returns n loopback addresses with consecutive free ports.
func (r *rig) freeAddrs(n int) ([]string, error) {
	var addrs []string
	for ; len(addrs) < n && r.nextPort <= lastPort; r.nextPort++ {
		addr := "127.0.0.1:" + strconv.Itoa(r.nextPort)
		if l, err := net.Listen("tcp", addr); err != nil {
			addrs = nil
		} else {
			_ = l.Close()
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) < n {
		return nil, fmt.Errorf("no %d free loopback ports in a row below %d", n, lastPort)
	}
	return addrs, nil
}

// describe names the hardware and the programs' versions.
func (r *rig) describe(ctx context.Context) string {
	model := "an unknown processor"
	info, _ := os.ReadFile("/proc/cpuinfo")
	if match := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); match != nil {
		model = string(match[1])
	}
	firstLine := func(name string, args ...string) string {
		out, _ := exec.CommandContext(ctx, name, args...).CombinedOutput() // a missing peer fails its scenario
		line, _, _ := strings.Cut(string(out), "\n")
		line, _, _ = strings.Cut(line, " - ")
		return line
	}
	parts := []string{fmt.Sprintf("%d cores of %s", r.cores, model), firstLine("uname", "-sr")}
	for _, name := range r.proxies {
		switch name {
		case floor, measuringAudio:
		case haproxy, nginx:
			parts = append(parts, firstLine(r.programOf(name), "-v"))
		default:
			parts = append(parts, name+": "+firstLine(r.programOf(name), "version"))
		}
	}
	return fmt.Sprintf("%s. Rounds: %d. Window: %v.", strings.Join(parts, "; "), r.rounds, r.window)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// await polls until check returns nil, and gives its last error after 30 s.
func await(ctx context.Context, check func() error) error {
	for deadline := time.Now().Add(30 * time.Second); ; {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		if err := sleep(ctx, 50*time.Millisecond); err != nil {
			return err
		}
	}
}
