// Package admin is the operator's listener: who may ask it, and its table of routes.
// What answers the routes, and HAProxy's socket, is in internal/adminapi.
package admin

import (
	"context"
	"net"
	"net/http"

	"callgate/balancer"
	"callgate/internal/adminapi"
	"callgate/internal/adminapi/haproxy"
	"callgate/internal/adminapi/page"
	"callgate/internal/call/history"
	"callgate/internal/config"
	"callgate/internal/logging"
	"callgate/internal/membership/roster"
	"callgate/internal/metrics"
	"callgate/tlsconf"
)

// Process is the running process, as far as operators see it.
type Process interface {
	adminapi.Process
}

// Admin is the operator's side of one process.
type Admin struct {
	Settings *config.Settings
	Process  Process
	Roster   *roster.Roster
	Pool     *balancer.Pool
	Metrics  *metrics.Metrics
	Log      *logging.Log
	// History, unless nil, has the calls that have ended.
	History history.Finder
	// Certificates, unless nil, says what is wrong with any of them.
	Certificates *tlsconf.Source
	// Registry, unless nil, serves the routes under /api/v1/fleet/.
	Registry http.Handler
	// Workers says that the roster's members are the workers of a fleet host.
	Workers bool

	graph page.Graph
}

func (a *Admin) source() *adminapi.Source {
	return &adminapi.Source{
		Settings: a.Settings, Process: a.Process, Roster: a.Roster, Pool: a.Pool,
		Metrics: a.Metrics, Log: a.Log, History: a.History, Workers: a.Workers, Certificates: a.Certificates,
	}
}

// ServeSocket answers HAProxy's commands on listener until that is closed. Once ctx
// is done, each session ends after the commands that it has been sent, and
// ServeSocket returns when they all have.
func (a *Admin) ServeSocket(ctx context.Context, listener net.Listener) {
	haproxy.ServeSocket(ctx, listener, a.source())
}

// KeepHistory samples the load for the stats page's graph, until ctx is done.
func (a *Admin) KeepHistory(ctx context.Context) { a.graph.Run(ctx, a.source()) }
