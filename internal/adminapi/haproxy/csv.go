package haproxy

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/internal/adminapi"
	"callgate/internal/adminapi/api"
)

// statColumns are HAProxy's, in its order, up to the last that means something here.
const statColumns = "pxname,svname,qcur,qmax,scur,smax,slim,stot,bin,bout,dreq,dresp,ereq,econ,eresp,wretr,wredis," +
	"status,weight,act,bck,chkfail,chkdown,lastchg,downtime,qlimit,pid,iid,sid,throttle,lbtot,tracked,type," +
	"rate,rate_lim,rate_max,check_status,check_code,check_duration," +
	"hrsp_1xx,hrsp_2xx,hrsp_3xx,hrsp_4xx,hrsp_5xx,hrsp_other,hanafail,req_rate,req_rate_max,req_tot," +
	"cli_abrt,srv_abrt,comp_in,comp_out,comp_byp,comp_rsp,lastsess,last_chk,last_agt,qtime,ctime,rtime,ttime," +
	"agent_status,agent_code,agent_duration,check_desc,agent_desc,check_rise,check_fall,check_health," +
	"agent_rise,agent_fall,agent_health,addr,cookie,mode,algo"

// The values of the type column.
const (
	frontendRow = iota
	backendRow
	serverRow
)

// statRow holds cells by column. One that Callgate does not count stays empty.
type statRow struct {
	text    map[string]string
	numbers map[string]int
}

// statFilter is the arguments of "show stat". A negative number selects all.
type statFilter struct {
	proxy, server       int
	kinds               int // a bit for each type of row
	hideDown, hideMaint bool
}

func everyRow() statFilter { return statFilter{proxy: -1, server: -1, kinds: -1} }

// selects reports whether a filter's number is id, or stands for all.
func selects(number, id int) bool { return number < 0 || number == id }

func (f statFilter) admits(proxy, kind int) bool {
	return selects(f.proxy, proxy) && f.kinds&(1<<kind) != 0
}

func (f statFilter) admitsServer(proxy, id int, fleet adminapi.Fleet) bool {
	hiddenAsDown := f.hideDown && fleet.Health == api.Down
	hiddenAsMaint := f.hideMaint && fleet.Condition() == api.InMaint
	return f.admits(proxy, serverRow) && selects(f.server, id) && !hiddenAsDown && !hiddenAsMaint
}

// CSV returns the table of /stats;csv. Options is the text that holds HAProxy's
// options, each after a semicolon.
func CSV(source *adminapi.Source, options string) string {
	filter := everyRow()
	filter.hideDown = strings.Contains(options, ";up")
	filter.hideMaint = filter.hideDown || strings.Contains(options, ";no-maint")
	return (&server{source}).statCSV(filter)
}

// statCSV returns the table of "show stat" and of /stats;csv.
func (s *server) statCSV(filter statFilter) string {
	var table strings.Builder
	table.WriteString("# " + statColumns + ",\n")
	columns := strings.Split(statColumns, ",")
	write := func(row statRow) {
		for _, column := range columns {
			if n, ok := row.numbers[column]; ok {
				table.WriteString(strconv.Itoa(n))
			}
			table.WriteString(row.text[column])
			table.WriteByte(',')
		}
		table.WriteByte('\n')
	}

	if filter.admits(frontendID, frontendRow) {
		write(s.frontendStat())
	}
	all, waiting := s.backends(), s.Pool.WaitingByGroup()
	for _, b := range all {
		for i, f := range b.servers {
			if filter.admitsServer(b.id, i+1, f) {
				write(s.serverStat(b, i+1, f))
			}
		}
		if filter.admits(b.id, backendRow) {
			row := backendStat(b, waiting[b.group], filter)
			if len(all) == 1 {
				maps.Copy(row.numbers, s.processCounts())
			}
			write(row)
		}
	}
	return table.String()
}

func (s *server) frontendStat() statRow {
	load, outcomes := s.Load(), s.Outcomes()
	in, out := s.Process.Bytes()
	status := "OPEN"
	if s.Process.Stopping() {
		status = "STOP"
	}
	return statRow{
		text: map[string]string{"pxname": frontendName, "svname": "FRONTEND", "status": status, "mode": "http"},
		numbers: map[string]int{
			"pid": 1, "iid": frontendID, "sid": 0, "type": frontendRow,
			"scur": load.Calls - load.Remote + s.Pool.Waiting(), "slim": load.Cap,
			"stot": outcomes.Total(), "req_tot": outcomes.Total(), "bin": int(in), "bout": int(out), "ereq": outcomes.Malformed, "dreq": outcomes.Denied,
			"hrsp_1xx": outcomes.Connected, "hrsp_4xx": outcomes.Full + outcomes.Malformed + outcomes.Denied, "hrsp_5xx": outcomes.Unserved,
			"hrsp_other": outcomes.Relayed,
		},
	}
}

func (s *server) serverStat(b *backend, id int, f adminapi.Fleet) statRow {
	row := statRow{
		text: map[string]string{
			"pxname": b.name, "svname": f.Name, "status": serverStatus(f),
			"addr": csvCell(f.Detail.Spec.Address), "mode": "http",
		},
		numbers: map[string]int{
			"pid": 1, "iid": b.id, "sid": id, "type": serverRow, "weight": 1, "act": 1, "bck": 0,
			"qcur": 0, "qmax": 0, // calls wait for the backend, never for one fleet
			"scur": f.Calls, "smax": max(f.Detail.Peak, f.Calls), "slim": f.Cap, "stot": int(f.Detail.Total), "lbtot": int(f.Detail.Total),
			"bin": int(f.Detail.Counts.BytesIn), "bout": int(f.Detail.Counts.BytesOut),
			"econ": int(f.Detail.Counts.Failures), "hrsp_4xx": int(f.Detail.Counts.Refusals), "wredis": int(f.Detail.Counts.Retries),
			"chkfail": int(f.Detail.Counts.ProbeFailures), "chkdown": int(f.Detail.Counts.Ejections), "lastchg": s.secondsUnchanged(f),
		},
	}
	if b.isBackup(f) {
		row.numbers["act"], row.numbers["bck"] = 0, 1
	}
	if f.Condition() == api.InMaint {
		return row
	}
	row.text["check_status"], row.text["last_chk"] = lastCheck(f.Detail.Health).name, csvCell(lastCheckText(f))
	row.numbers["check_rise"], row.numbers["check_fall"], row.numbers["check_health"] = f.Detail.Spec.Rise, f.Detail.Spec.Fall, checkHealth(f)
	if !f.ProbedAt.IsZero() {
		row.numbers["check_duration"] = int(f.Detail.Health.Took.Milliseconds())
	}
	return row
}

func backendStat(b *backend, waiting int, filter statFilter) statRow {
	var running, active, backups, failures, retries int
	var in, out uint64
	for _, f := range b.servers {
		if f.Health == api.Up && f.Condition() != api.InMaint {
			running++
		}
		if f.TakesCalls() && b.isBackup(f) {
			backups++
		} else if f.TakesCalls() {
			active++
		}
		counts := f.Detail.Counts
		failures, in, out = failures+int(counts.Failures), in+counts.BytesIn, out+counts.BytesOut
		retries += int(counts.Retries)
	}
	status := "DOWN"
	if active+backups > 0 {
		status = "UP"
	}
	if filter.hideDown || filter.hideMaint {
		status += fmt.Sprintf(" (%d/%d)", running, len(b.servers))
	}
	load := adminapi.SumLoad(slices.Concat(b.servers, b.removed))
	return statRow{
		text: map[string]string{"pxname": b.name, "svname": "BACKEND", "status": status, "mode": "http", "algo": "leastconn"},
		numbers: map[string]int{
			"pid": 1, "iid": b.id, "sid": 0, "type": backendRow, "weight": cmp.Or(active, backups), "act": active, "bck": backups,
			"qcur": waiting, "scur": load.Calls + waiting, "slim": load.Cap,
			"stot": load.Total, "lbtot": load.Total, "bin": int(in), "bout": int(out), "econ": failures, "wredis": retries,
		},
	}
}

// processCounts are kept for the whole process, so they fit a backend only if it is the only one.
func (s *server) processCounts() map[string]int {
	outcomes := s.Outcomes()
	in, out := s.Process.Bytes()
	return map[string]int{
		"stot": outcomes.Total() - outcomes.Malformed - outcomes.Denied, "bin": int(in), "bout": int(out),
		"wredis": s.Retries(), "cli_abrt": outcomes.Abandoned,
		"hrsp_1xx": outcomes.Connected, "hrsp_4xx": outcomes.Full, "hrsp_5xx": outcomes.Unserved, "hrsp_other": outcomes.Relayed,
	}
}

// secondsUnchanged is the time since the fleet last went up or down.
func (s *server) secondsUnchanged(f adminapi.Fleet) int {
	since := f.Since
	if since.IsZero() {
		since = s.Process.Started()
	}
	return int(time.Since(since).Seconds())
}
