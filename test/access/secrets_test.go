package access_test

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/access"
	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

// mark is part of every secret here, right or wrong.
const mark = "zq7hush"

// secretSettings has a value for each setting that holds a secret.
func secretSettings(t *testing.T) harness.Env {
	return harness.Env{
		"ADMIN_TOKEN": mark + "admin", "ADMIN_READ_TOKEN": mark + "read",
		"ADMIN_PICK_TOKEN": mark + "pick", "ADMIN_REGISTER_TOKEN": mark + "register",
		"CHECK_HEADERS": "Authorization: Bearer " + mark + "probe", "FLEET_AUTHORIZATION": "Bearer " + mark + "dialout",
		"REDIS_URL": "redis://user:" + mark + "redis@" + harness.SpareAddress(t),
		"CARRIERS":  "inline bearer=" + mark + "inline",
	}
}

// transcript gathers all that an operator or a caller was shown, by where.
type transcript map[string]string

func (tr transcript) addRun(where string, result harness.Result) {
	tr[where] += result.Stdout + result.Stderr
}

func (tr transcript) assertLacks(t *testing.T, secrets ...string) {
	t.Helper()
	for where, text := range tr {
		assert.NotEmpty(t, text, where)
		for _, secret := range secrets {
			assert.NotContains(t, strings.ToLower(text), strings.ToLower(secret), where)
		}
	}
}

// presenting returns a caller for each kind of credential. Only with no typo are they right.
func (g *gate) presenting(typo string) []caller {
	twilio, plivo, u := with(), with(), &url.URL{Host: g.HTTPS, Path: "/ws/bot"}
	access.SignAsTwilio(twilio.header, u, mark+"twilio"+typo)
	access.SignAsPlivo(plivo.header, u, mark+"plivo"+typo, "1")
	return []caller{
		twilio, plivo, with(basic("acme:" + mark + "basic" + typo)), with("X-Token: " + mark + "header" + typo),
		with("Authorization: Bearer " + mark + "file" + typo), with("Authorization: Bearer " + mark + "inline" + typo),
		{target: "/ws/bot?key=" + mark + "query" + typo},
	}
}

func TestNoSecretIsShownByARunningProcess(t *testing.T) {
	t.Parallel()
	lab, shown, secrets := harness.NewLab(t), transcript{}, []string{mark}
	env := secretSettings(t)
	env["LOG_LEVEL"] = "debug"
	g := start(lab, "serve", strings.ReplaceAll(`
twilio twilio-token=MARKtwilio
plivo  plivo-token=MARKplivo
acme   basic=acme:MARKbasic
telnyx header=X-Token:MARKheader
other  query=key:MARKquery
vonage bearer=@`, "MARK", mark)+lab.Write("token", mark+"file"), fleetsim.Options{}, env)

	for typo, status := range map[string]int{"": http.StatusSwitchingProtocols, "x": http.StatusUnauthorized} {
		for _, c := range g.presenting(typo) {
			require.Equal(t, status, g.status(c))
			for _, name := range []string{"X-Twilio-Signature", "X-Plivo-Signature-V3", "Authorization"} {
				if value := c.header.Get(name); value != "" {
					secrets = append(secrets, strings.TrimRight(strings.TrimPrefix(value, "Basic "), "="))
				}
			}
			shown["answers to callers"] += fmt.Sprint(g.send(http.MethodPost, "/ws/bot?key="+mark+typo, c))
		}
	}
	for _, c := range g.presenting("") {
		g.call(c)
	}
	g.status(caller{target: "/elsewhere?key=" + mark})
	g.status(caller{target: "/ws/bot?key=" + mark, header: with("X-Twilio-Signature: " + mark).header})
	shown["dial-out"] = g.API(http.MethodPost, "/api/v1/fleet/dialout", "{}").Body

	host := start(harness.NewLab(t), "host", "api bearer="+mark+"api", fleetsim.Options{}, harness.Env{
		"REGISTER_WITH": "http://" + g.Admin, "REGISTER_TOKEN": mark + "wrong", "PUBLIC_URL": g.behind[0].URL(),
	})
	for _, token := range []string{"api", "wrong"} {
		shown["the host's answers"] += host.send(http.MethodPost, "/attach?key="+mark, with("Authorization: Bearer "+mark+token)).Body
	}
	host.AwaitLog("call posted")
	host.AwaitLog("cannot register")

	// A fleet's failure is explained in words that could quote its request.
	g.behind[0].SetFault(fleetsim.Fault{Drop: true})
	g.status(g.presenting("")[6])
	g.reload("acme basic=acme:"+mark+" "+mark, notReloaded)
	shown.addRun("a failed upgrade", g.Run("upgrade"))
	g.reload("acme basic=acme:"+mark, reloaded)
	g.Upgrade()

	harness.Wait(t, "the history has the calls", func() bool {
		body := g.API(http.MethodGet, "/api/v1/history", "").Body
		return strings.Contains(body, "/elsewhere") && strings.Contains(body, "with its query")
	})
	for _, path := range []string{"/metrics", "/stats/data", "/stats;csv", "/api/v1/status", "/api/v1/calls", "/api/v1/history", "/api/v1/fleet/status"} {
		response := g.API(http.MethodGet, path, "")
		require.Equal(t, http.StatusOK, response.Status, path)
		shown[path] = response.Body
	}
	id := g.Logged("call ended")[0]["id"]
	for _, args := range [][]string{{"check"}, {"check", "--json"}, {"status"}, {"calls"}, {"history", "--csv"}, {"why", id}} {
		shown.addRun(strings.Join(args, " "), g.Run(args...))
	}
	for _, token := range []string{mark + "read", mark + "wrong"} {
		env := maps.Clone(g.Env)
		env["ADMIN_TOKEN"] = token
		shown.addRun("a refused command", harness.Run(t, env, "drain", "fleet1"))
	}

	shown["the log"], shown["the host's log"] = g.Log(), host.Log()
	files, err := filepath.Glob(filepath.Join(g.Env["STATE_DIR"], "*"))
	require.NoError(t, err)
	for _, file := range files {
		content, _ := os.ReadFile(file) // sockets and directories have none
		shown["the state directory"] += string(content)
	}
	shown.assertLacks(t, secrets...)
}

func TestNoSecretIsShownWhenAnOrderFails(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	authority := lab.Server(http.NotFoundHandler())
	p := lab.Serve(harness.Env{
		"TLS_CERT": "", "DOMAINS": "calls.test", "ACME_DIRECTORY": authority.URL, "ACME_CA": lab.CAFile,
		"ACME_EAB_KID": "kid", "ACME_EAB_KEY": mark + "0eab0key0", "LOG_LEVEL": "debug",
	})
	p.AwaitLog("cannot get a certificate")
	shown := transcript{"the log": p.Log(), "the page": p.API(http.MethodGet, "/stats/data", "").Body}
	shown.addRun("status", p.Run("status"))
	shown.addRun("check", p.Run("check"))
	shown.assertLacks(t, mark)
}

func TestNoSecretIsShownInAnErrorAboutSettings(t *testing.T) {
	t.Parallel()
	lab, shown := harness.NewLab(t), transcript{}
	secrets := secretSettings(t)
	secrets["ACME_EAB_KEY"], secrets["REGISTER_TOKEN"] = mark, mark
	for mistake, format := range map[string]string{
		"a control character": "CALLGATE_%s=%s\x01\n",
		"an open quote":       "CALLGATE_%s=\"%s\n",
		"no equals sign":      "CALLGATE_%s %s\n",
		"a misspelt name":     "CALLGATE_%sX=%s\nCALLGATE_MAXCONN=0\n",
	} {
		var text string
		for name, value := range secrets {
			text += fmt.Sprintf(format, name, value)
		}
		for _, role := range []string{"serve", "host"} {
			env := lab.Defaults()
			env["RETRIES"], env["CHECK_FALL"] = "none", "none" // so that it never starts
			result := harness.Run(t, env, role, "--env-file", lab.Write("callgate.env", text))
			assert.Equal(t, 1, result.Code, mistake)
			shown.addRun(role+" with "+mistake, result)
		}
	}
	shown.assertLacks(t, mark)
}
