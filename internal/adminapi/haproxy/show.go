package haproxy

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"runtime"
	runtimemetrics "runtime/metrics"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
	"callgate/internal/buildinfo"
)

// haproxyVersion is the HAProxy whose replies these follow. Tools parse it to
// decide which commands they may use.
const haproxyVersion = "2.6.0"

const onlyPlainOutput = "Only the plain format is supported: leave out 'typed', 'json', 'desc' and 'float'.\n"

func (s *session) showBackend(arguments) string {
	names := []string{"# name"}
	for _, b := range s.backends() {
		names = append(names, b.name)
	}
	return strings.Join(names, "\n") + "\n"
}

func (s *session) showStat(args arguments) string {
	filter := everyRow()
	if args.at(0) == "domain" && args.at(1) == "proxy" {
		args = args[2:]
	}
	kinds, kindsErr := strconv.Atoi(args.at(1))
	sid, sidErr := strconv.Atoi(args.at(2))
	if kindsErr == nil && sidErr == nil {
		filter.proxy = s.backends().proxyID(args[0])
		if filter.proxy == 0 {
			return "No such proxy.\n"
		}
		filter.kinds, filter.server, args = kinds, sid, args[3:]
	}
	for _, option := range args {
		switch option {
		case "up":
			filter.hideDown, filter.hideMaint = true, true
		case "no-maint":
			filter.hideMaint = true
		case "typed", "json", "desc":
			return onlyPlainOutput
		}
	}
	return s.statCSV(filter)
}

func (s *session) showInfo(args arguments) string {
	if len(args) > 0 {
		return onlyPlainOutput
	}
	load, uptime := s.Load(), time.Since(s.Process.Started())
	seconds := int(uptime.Seconds())
	node, _ := os.Hostname()
	stopping := 0
	if s.Process.Stopping() {
		stopping = 1
	}

	var info strings.Builder
	text := func(name, value string) { fmt.Fprintf(&info, "%s: %s\n", name, value) }
	number := func(name string, value int) { text(name, strconv.Itoa(value)) }
	text("Name", "Callgate")
	text("Version", haproxyVersion+"-callgate-"+buildinfo.Version())
	text("Release_date", strings.ReplaceAll(buildinfo.Date(), "-", "/"))
	number("Nbthread", runtime.GOMAXPROCS(0))
	number("Nbproc", 1)
	number("Process_num", 1)
	number("Pid", os.Getpid())
	text("Uptime", fmt.Sprintf("%dd %dh%02dm%02ds", seconds/86400, seconds/3600%24, seconds/60%60, seconds%60))
	number("Uptime_sec", seconds)
	number("Maxconn", load.Cap)
	number("CurrConns", load.Calls-load.Remote+s.Pool.Waiting())
	number("CumReq", s.Outcomes().Total())
	number("Maxpipes", 0)
	number("PipesUsed", 0)
	number("PipesFree", 0)
	number("Tasks", runtime.NumGoroutine())
	number("Run_queue", runnableGoroutines())
	number("Idle_pct", idlePercent(uptime))
	text("node", cmp.Or(node, "unknown"))
	number("Stopping", stopping)
	number("DroppedLogs", int(s.Log.Dropped()))
	number("Start_time_sec", int(s.Process.Started().Unix()))
	return info.String()
}

func runnableGoroutines() int {
	sample := []runtimemetrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	runtimemetrics.Read(sample)
	return int(sample[0].Value.Uint64())
}

// idlePercent is the share of its cores that the process has left unused since it started.
func idlePercent(uptime time.Duration) int {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only on a bad argument
	busy := float64(usage.Utime.Nano()+usage.Stime.Nano()) / float64(max(uptime, 1)) / float64(runtime.GOMAXPROCS(0))
	return 100 - int(100*min(busy, 1))
}

const serversStateHeader = "1\n# be_id be_name srv_id srv_name srv_addr srv_op_state srv_admin_state" +
	" srv_uweight srv_iweight srv_time_since_last_change srv_check_status srv_check_result srv_check_health" +
	" srv_check_state srv_agent_state bk_f_forced_id srv_f_forced_id srv_fqdn srv_port srvrecord srv_use_ssl" +
	" srv_check_port srv_check_addr srv_agent_addr srv_agent_port\n"

// HAProxy's numbers in "show servers state".
const (
	opStopped, opRunning      = 0, 2
	adminMaint, adminDrain    = 1, 8
	checkFailed, checkPassed  = 2, 3
	checkEnabled, checkPaused = 6, 14
)

func (s *session) showServersState(args arguments) string {
	all := s.backends()
	if len(args) > 0 {
		id := all.proxyID(args[0])
		all = slices.DeleteFunc(all, func(b *backend) bool { return b.id != id })
	}
	if len(all) == 0 {
		return "Can't find backend.\n"
	}
	var table strings.Builder
	table.WriteString(serversStateHeader)
	for _, b := range all {
		for i, f := range b.servers {
			fmt.Fprintf(&table, "%d %s %d %s %s\n", b.id, b.name, i+1, f.Name, s.serverState(f))
		}
	}
	return table.String()
}

// serverState returns a fleet's columns from srv_addr on.
func (s *server) serverState(f adminapi.Fleet) string {
	address, fqdn, port := "-", "-", "0"
	if host, number, err := net.SplitHostPort(f.Detail.Spec.Address); err == nil && f.Detail.Spec.Network != "unix" {
		port = number
		if net.ParseIP(host) != nil {
			address = host
		} else {
			fqdn = host // resolved anew for each connection
		}
	}
	op, wanted, checking, result, tls := opStopped, 0, checkEnabled, 0, 0
	if f.Health == api.Up {
		op = opRunning
	}
	switch f.Condition() {
	case api.InMaint:
		op, wanted, checking = opStopped, adminMaint, checkPaused
	case api.IsDrained:
		wanted = adminDrain
	}
	if f.Detail.Health.Last.Pass {
		result = checkPassed
	} else if !f.ProbedAt.IsZero() {
		result = checkFailed
	}
	if f.Detail.Spec.TLS {
		tls = 1
	}
	return fmt.Sprintf("%s %d %d 1 1 %d %d %d %d %d 0 0 0 %s %s - %d 0 - - 0",
		address, op, wanted, s.secondsUnchanged(f), lastCheck(f.Detail.Health).number, result, checkHealth(f), checking, fqdn, port, tls)
}
