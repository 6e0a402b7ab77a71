// Package remote is the operator's commands: it asks a running process through
// the admin API, and words the answers for a terminal.
package remote

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strings"
	"text/tabwriter"
	"time"

	"callgate/internal/adminapi/api"
	"callgate/internal/config"
	"callgate/internal/printable"
)

const (
	requestTimeout = 10 * time.Second
	// upgradeWait outlasts the moment in an upgrade when changes are refused.
	upgradeWait = 10 * time.Second
)

// Console runs commands against one process.
type Console struct {
	Client *api.Client
	Printer
	// probeTime is the longest that the process may take over one probe.
	probeTime time.Duration
}

// New returns a console for the process that runs with the given settings.
func New(s *config.Settings, printer Printer) (*Console, error) {
	host, port, err := net.SplitHostPort(s.AdminAddr)
	if err != nil || port == "0" {
		return nil, fmt.Errorf("CALLGATE_ADMIN_ADDR=%q names no port: give the one in the log's \"listening\" line", s.AdminAddr)
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	client := &api.Client{
		URL: "http://" + net.JoinHostPort(host, port), Token: cmp.Or(s.AdminToken, s.AdminReadToken),
		Timeout: requestTimeout, Patience: upgradeWait,
	}
	if s.AdminTLS {
		client.URL, client.TLS = "https://"+net.JoinHostPort(host, port), adminTLS(s, host)
	}
	return &Console{Client: client, Printer: printer, probeTime: s.ConnectTimeout + s.CheckTimeout}, nil
}

// Printer writes text in which nothing from outside can steer a terminal.
type Printer struct {
	Out io.Writer
	// JSON says that Out takes one JSON value, and that lines of text are left out.
	JSON bool
}

// Linef writes one line.
func (p Printer) Linef(format string, args ...any) {
	if !p.JSON {
		fmt.Fprintln(p.Out, printable.String(fmt.Sprintf(format, args...)))
	}
}

// Table writes rows in columns, the heading first.
func (p Printer) Table(rows [][]string) {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(columns, printable.String(cell), "\t")
		}
		fmt.Fprintln(columns)
	}
	_ = columns.Flush() // into memory
	for line := range strings.Lines(aligned.String()) {
		p.Linef("%s", strings.TrimRight(line, " \n"))
	}
}

// Data writes value if JSON was asked for.
func Data[T any](p Printer, value T) error {
	if !p.JSON {
		return nil
	}
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(p.Out, printable.JSON(text))
	return err
}

// Expiry words when a certificate runs out.
func Expiry(when time.Time) string {
	date, left := when.UTC().Format(time.DateOnly), time.Until(when)
	if left < 0 {
		return "expired on " + date
	}
	return fmt.Sprintf("expires on %s, in %s", date, printable.Count(int(left.Hours()/24), "day"))
}
