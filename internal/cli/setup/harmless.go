package setup

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/printable"
)

// This file has what the import knows to be harmless: without it the same calls arrive,
// and a fleet is sent the same request. Whatever else is on the way of a call is a gap.

// startsWith matches a text that starts with the whole words of one of the patterns.
func startsWith(patterns ...string) *regexp.Regexp {
	return regexp.MustCompile(`(?i)^(` + strings.Join(patterns, "|") + `)( |$)`)
}

var (
	// builtIn matches the directives whose work Callgate does with no setting.
	builtIn = startsWith(`(mode http|balance leastconn|option (forwardfor|redispatch)|timeout http-request 10s)$`,
		`option httpchk (GET )?/health/fleet$`, `http-check expect \S+ .*fleet_available.*`, `stats (enable|uri /stats)$`,
		`unique-id-header X-Request-Id`, `monitor-uri /haproxy-health`, `http-request return status 200 .*if \{ path /haproxy-health \}$`,
		`http-request return status 404 unless \{ path_beg /ws/ /exotel/ \}$`)

	// sentAnyway matches the rules that make a request what Callgate sends.
	sentAnyway = startsWith(`http-request (set|add)-header (X-Forwarded-For|X-Real-IP) (%\[src\]|%ci)`,
		`http-request del-header (X-Forwarded-For|X-Real-IP|X-Forwarded-Proto|X-Forwarded-Host|X-Request-Id)`,
		`http-request (set|add)-header X-Forwarded-Proto %\[ssl_fc,iif\(https,http\)\]`,
		`http-request (set|add)-header X-Request-Id (%\[(unique-id|uuid(\(4?\))?)\]|%ID)`,
		`http-request set-header (Upgrade (websocket|%\[(req\.)?hdr\(upgrade\)\])|Connection (upgrade|%\[(req\.)?hdr\(connection\)\])|Host %\[(req\.)?hdr\(host\)\])`)
	setsScheme = regexp.MustCompile(`(?i)^(?:http-request (?:set|add)-header X-Forwarded-Proto |reqadd X-Forwarded-Proto: ?)(https?)( |$)`)

	// harmlessAction matches the actions of rules that neither stop a request nor change it.
	harmlessAction = regexp.MustCompile(`^((un)?set-var|track-sc|sc-|wait-for-|do-resolve|set-(log-level|nice|timeout|priority-|([bf]c-)?(tos|mark))|` +
		`(capture|cache-use|early-hint|disable-l7-retry|strict-mode|inspect-delay|switch-mode)$)`)

	harmlessInGlobal = startsWith(
		`daemon|master-worker|mworker-max-reloads|chroot|user|group|uid|gid|pidfile|node|description|localpeer|quiet|debug|grace`,
		`log|log-tag|log-send-hostname|stats|unix-bind|(un|pre|re)?setenv|resetenv|ca-base|crt-base|key-base|server-state-\S+|\.(diag|notice|warning)`,
		`nbproc|nbthread|thread-groups?|cpu-(map|set|policy)|(no )?(numa-cpu-mapping|busy-polling|strict-limits|set-dumpable)|ulimit-n|fd-hard-limit|setcap`,
		`max(conn|sslconn|pipes|comprate|compcpuusage|zlibmem)|(max-)?spread-checks|close-spread-time|hard-stop-after|(tune|profiling|httpclient)\.\S+`,
		`no(epoll|kqueue|poll|evports|splice|reuseport|getaddrinfo)|no-quic|limited-quic|cluster-secret|zero-warning|expose-\S+|insecure-\S+-wanted`,
		`ssl-(default-(bind|server)-\S+|dh-param-file|engine|mode-async|provider\S*|propquery|load-extra-\S+|skip-self-issued-ca|security-level)`,
		`ssl-server-verify|external-check|set-var(-fmt)?|h1-case-adjust(-file)?|h2-workaround-\S+`,
		`no-memory-trimming|cpu-affinity|ocsp-update\.\S+|harden\.\S+|warn-blocked-traffic-after|anonkey|(shm-)?stats-file|trace`,
		`lua-(load\S*|prepend-path)`, // a rule that runs a script is judged by itself
	)

	harmlessInProxy = startsWith(
		// The rules have been followed by now.
		`acl|use_backend|default_backend|http-request|tcp-request|tcp-response|http-(after-)?response|redirect|block`,
		`mode|enabled|id|guid|description|bind-process|timeout|retries|retry-on|maxconn|backlog|fullconn|rsp(add|i?del)|\.(diag|notice|warning)`,
		`(no )?log|log-\S+|error-log-format|unique-id-format|capture|declare|stats|monitor fail|email-alert|error(file|files|loc\d*)|http-error`,
		`compression|filter (compression|trace|cache)|http-reuse|max-keep-alive-queue|(cli|srv)tcpka-\S+|(cli|srv|con)timeout`,
		`default-server|http-check|tcp-check|external-check|load-server-state-from-file|server-state-file-name`,
		`balance (leastconn|roundrobin|static-rr|first|random\S*)|hash-(type|balance-factor)|stick-table`,
		`cookie|dynamic-cookie-key|(force|ignore)-persist`, // carriers keep no cookies
		`no option|option (httplog|httpslog|tcplog|dontlognull|dontlog-normal|logasap|log-\S+|contstats|socket-stats)`,
		`option (redispatch|allbackups|persist|prefer-last-server|abortonclose|independent-streams|nolinger|checkcache|idle-close-on-response)`,
		`option (http-(server-close|keep-alive|pretend-keepalive|no-delay|buffer-request|ignore-probes|tunnel|use-htx)|httpclose|forceclose|disable-h2-upgrade)`,
		`option ((cli|srv)?tcpka|tcp-smart-\S+|splice-\S+|httpchk|tcp-check|ssl-hello-chk|external-check)`,
		`option forwardfor( except \S+| header X-(Forwarded-For|Real-IP))*$`,
	)
	// changesTheUpgrade matches those of the above that a WebSocket's answer depends on.
	changesTheUpgrade = startsWith(`http-(after-)?response \S+-(header|value) (Sec-WebSocket-\S+|Upgrade|Connection)`)

	// Keywords of a bind or a server line, each with its value if it has one.
	harmlessOnBind = startsWith(
		`ssl|v4v6|v6only|tfo|defer-accept|transparent|strict-sni|allow-0rtt|prefer-client-ciphers|(no|force)-\S+|proto h1`,
		`(alpn|npn|ciphers|ciphersuites|curves|ecdhe|sigalgs|client-sigalgs|ssl-(min|max)-ver|tls-ticket-keys) \S+`,
		`(name|id|guid-prefix|maxconn|backlog|mss|nice|process|thread|shards|tcp-ut) \S+`,
		`(verify|ca-file|ca-verify-file|crl-file|ca-ignore-err|crt-ignore-err|interface|namespace) \S+`, // these are access rules
	)
	harmlessOnServer = startsWith(
		`ssl|check|backup|disabled|enabled|tfo|stick|non-stick|ssl-reuse|tls-tickets|allow-0rtt|agent-check|(no|force)-\S+`,
		`check-(ssl|send-proxy|via-socks4)|sni str\(\S+\)|proto h1|ws (h1|auto)|(alpn|npn) \S*http/1\.1\S*`,
		`(verify|verifyhost|ca-file|crl-file|crt|ciphers|ciphersuites|curves|sigalgs|ssl-(min|max)-ver) \S+`,
		`(inter|fastinter|downinter|fall|rise|port|addr|check-(sni|alpn|proto)|agent-\S+|track|observe|error-limit|on-\S+) \S+`,
		`(maxconn|minconn|maxqueue|weight|slowstart|cookie|id|guid|max-reuse|pool-\S+|tcp-ut|resolvers|resolve-\S+|init-\S+) \S+`,
	)
)

// advice has a way on for lines that often stop an import. The first that matches holds.
var advice = []struct {
	line *regexp.Regexp
	text string
}{
	{startsWith(`http-request (set|replace)-(path|pathq|uri|query)`), "Callgate sends the path as the carrier wrote it: serve that path on the bots, or change the carrier's URL"},
	{startsWith(`http-request \S+-header Host`), "CALLGATE_FLEET_HOST=own sends each fleet its own name as Host"},
	{startsWith(`option forwardfor .*if-none`, `\S+ set-src`, `\S+ \S+ (X-Forwarded-(For|Proto)|X-Real-IP)`), "behind a balancer, set CALLGATE_FORWARDED_FROM to its network"},
	{startsWith(`http-request \S+-(header|value)`, `option (forwardfor|originalto|forwarded)`), "Callgate sends the carrier's headers, and adds only X-Forwarded-For, -Proto, X-Real-IP and X-Request-Id"},
	{startsWith(`accept-proxy`, `tcp-request \S+ expect-proxy`), "set CALLGATE_PROXY_PROTOCOL_FROM to the load balancer's network, or no call will connect"},
	{startsWith(`send-proxy\S*`), "Callgate sends no PROXY header: let the fleet read X-Forwarded-For"},
	{startsWith(`crt`), "CALLGATE_TLS_CERT is one file: join the certificates and their keys in it"},
	{startsWith(`sni`), "write sni str(NAME)"},
	{startsWith(`balance`, `stick`, `use-server`), "Callgate gives a call to the fleet with the most room"},
}

func adviceFor(text string) string {
	for _, a := range advice {
		if a.line.MatchString(text) {
			return a.text
		}
	}
	return "Callgate has nothing like it"
}

// judgeOptions notes a gap at the first of a line's options that is not harmless.
func (im importer) judgeOptions(d *directive, words options, harmless *regexp.Regexp) {
	for i := 0; i < len(words); i++ {
		withValue := strings.Join(strings.Fields(words[i]), "_")
		if i+1 < len(words) {
			withValue += " " + strings.Join(strings.Fields(words[i+1]), "_")
		}
		switch match := harmless.FindStringSubmatch(withValue); {
		case match != nil:
			i += strings.Count(match[1], " ")
		case words.last("no-"+words[i]) < i:
			im.cannotConvert(d, printable.Excerpt(words[i])+": "+adviceFor(words[i]))
		}
	}
}

// schemeSetBy returns what a directive sends as X-Forwarded-Proto, if that is a fixed word.
func schemeSetBy(d *directive) string {
	if match := setsScheme.FindStringSubmatch(d.text()); match != nil {
		return strings.ToLower(match[1])
	}
	return ""
}

// speaksForBalancer reports whether a directive says that TLS has ended in front of HAProxy.
// Callgate passes on the balancer's own word for that.
func (l leg) speaksForBalancer(d *directive) bool { return schemeSetBy(d) == "https" && !l.bind.tls() }

// isBuiltIn reports whether Callgate does the directive's work with no setting.
func (l leg) isBuiltIn(d *directive) bool {
	if scheme := schemeSetBy(d); scheme != "" {
		return (scheme == "https") == l.bind.tls()
	}
	return builtIn.MatchString(d.text()) || sentAnyway.MatchString(d.text())
}

// judgeTheRest notes a gap at each line on the way of a call that nothing has dealt with.
func (im importer) judgeTheRest(l leg) {
	for _, s := range slices.Concat([]*section{im.global, l.bind.section}, l.backends) {
		harmless := harmlessInProxy
		if s == im.global {
			harmless = harmlessInGlobal
		}
		for _, d := range s.all() {
			turnedOff := d.is("option") && s.turnsOff(d)
			replaced := d.is("balance") && d != s.last("balance")
			switch text := d.text(); {
			case d.carried, d.is("bind"), im.hasGap(d), l.isBuiltIn(d), turnedOff, replaced:
			case d.is("balance", "source"), d.is("stick") && strings.EqualFold(d.word(2), "src"):
				im.warnOnce("line %d: calls from one address no longer go to one fleet", d.line)
			case l.speaksForBalancer(d):
				im.warnOnce("line %d: set CALLGATE_FORWARDED_FROM to the network of the balancer that ends TLS, or fleets get X-Forwarded-Proto: http", d.line)
			case d.is("monitor-uri"):
				im.warnOnce("line %d: let the load balancer ask for %s instead", d.line, healthPath)
			case !harmless.MatchString(text), changesTheUpgrade.MatchString(text):
				im.cannotConvert(d, adviceFor(text))
			}
		}
	}
}

func (im importer) listTheRest(l leg) {
	var rest []*directive
	for _, s := range im.sections {
		rest = append(rest, s.directives...)
	}
	slices.SortFunc(rest, func(a, b *directive) int { return cmp.Compare(a.line, b.line) })
	for _, d := range rest {
		switch {
		case d.carried:
		case l.isBuiltIn(d):
			im.BuiltIn = append(im.BuiltIn, d.String())
		default:
			im.Skipped = append(im.Skipped, d.String())
		}
	}
}
