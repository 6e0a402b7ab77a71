package peers_test

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"encoding/xml"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/loadgen"
	"callgate/test/harness"
)

const twilioToken = "12345678901234567890123456789012"

// recipe returns the settings under a heading of docs/any-bot.md, and under "The first call".
func recipe(t *testing.T, heading string) harness.Env {
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "any-bot.md"))
	require.NoError(t, err)
	env := harness.Env{}
	for _, heading := range []string{heading, "The first call"} {
		_, section, found := strings.Cut(string(page), "\n## "+heading+"\n")
		require.True(t, found, heading)
		section, _, _ = strings.Cut(section, "\n## ")
		for _, match := range regexp.MustCompile(`export CALLGATE_(\w+)=("[^"]*"|\S+)`).FindAllStringSubmatch(section, -1) {
			env[match[1]] = strings.Trim(match[2], `"`)
		}
	}
	return env
}

// serveRecipe starts an ingress with a recipe's settings, for a bot on this port.
func serveRecipe(t *testing.T, env harness.Env, port int) *harness.Process {
	lab := harness.NewLab(t)
	env["CARRIERS"] = strings.Replace(env["CARRIERS"], "twilio.token", lab.Write("twilio.token", twilioToken+"\n"), 1)
	env["FLEETS"], env["DOMAINS"] = "http://"+harness.Loopback(port), ""
	env["CHECK_TIMEOUT"], env["RESPONSE_TIMEOUT"] = "30s", "30s"
	return lab.Serve(env)
}

func startStockBot(t *testing.T, port int) *harness.Program {
	python := language{"python", "/usr/bin/python3", ".py", []string{"-c", "import fastapi, uvicorn, websockets"}}
	python.require(t)
	bot := python.start(t, "stockbot", strconv.Itoa(port))
	bot.AwaitLog("running on")
	return bot
}

// twilioSignature follows Twilio's documentation, and uses none of Callgate's code.
func twilioSignature(target string, form url.Values) http.Header {
	mac := hmac.New(sha1.New, []byte(twilioToken))
	mac.Write([]byte(target))
	for _, key := range slices.Sorted(maps.Keys(form)) {
		mac.Write([]byte(key + form.Get(key)))
	}
	return http.Header{"X-Twilio-Signature": {base64.StdEncoding.EncodeToString(mac.Sum(nil))}}
}

func postAsTwilio(p *harness.Process, path string, signed bool) harness.Response {
	target, form := "https://"+p.HTTPS+path, url.Values{"CallSid": {"CA1"}, "From": {"+15555550100"}}
	request, err := http.NewRequest(http.MethodPost, target, strings.NewReader(form.Encode()))
	require.NoError(p.T, err)
	if signed {
		request.Header = twilioSignature(target, form)
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := p.Do(request)
	require.NoError(p.T, err)
	return response
}

func dialAsTwilio(t *testing.T, p *harness.Process, stream string) *loadgen.Call {
	call, err := loadgen.Dial(t.Context(), loadgen.CallOptions{
		URL: stream, Header: twilioSignature(stream, nil), TLS: p.TLS(), Talk: true, SetupTimeout: harness.Patience,
	})
	require.NoError(t, err)
	return call
}

// hangUpGreeted waits for the bot's greeting, ends the call, and returns its line in the log.
func hangUpGreeted(t *testing.T, p *harness.Process, bot *harness.Program, call *loadgen.Call) harness.Line {
	harness.Wait(t, "the bot greets", func() bool { return call.Talk().Heard })
	require.NoError(t, call.Hangup().Err())
	bot.AwaitLog("call ended")
	assert.NotRegexp(t, "ERROR|WARNING|Traceback", bot.Log())
	p.AwaitLog("call ended")
	line := p.Logged("call ended")[0]
	assert.Regexp(t, `^\d+$`, line["first_bot_sound_ms"])
	return line
}

func TestARecipeGoesFromTheWebhookToTheGreeting(t *testing.T) {
	t.Parallel()
	for heading, webhook := range map[string]string{"Pipecat": "/", "Twilio's sample": "/incoming-call"} {
		t.Run(heading, func(t *testing.T) {
			t.Parallel()
			port := harness.SparePort(t)
			bot := startStockBot(t, port)
			p := serveRecipe(t, recipe(t, heading), port)
			assert.Equal(t, http.StatusForbidden, postAsTwilio(p, webhook, false).Status)
			assert.Equal(t, http.StatusNotFound, postAsTwilio(p, "/start", true).Status)

			answer := postAsTwilio(p, webhook, true)
			require.Equal(t, http.StatusOK, answer.Status, answer.Body)
			var twiml struct {
				Stream struct {
					URL string `xml:"url,attr"`
				} `xml:"Connect>Stream"`
			}
			require.NoError(t, xml.Unmarshal([]byte(answer.Body), &twiml))
			line := hangUpGreeted(t, p, bot, dialAsTwilio(t, p, twiml.Stream.URL))
			assert.Equal(t, "twilio", line["carrier"])
		})
	}
}

func TestAStockBotThatIsStartedLateTakesAHeldCall(t *testing.T) {
	t.Parallel()
	port, env := harness.SparePort(t), recipe(t, "Pipecat")
	env["HOLD"] = "5m"
	p := serveRecipe(t, env, port)
	p.AwaitFleet("fleet1", "is down", func(f harness.FleetView) bool { return f.Health == "down" })
	call := dialAsTwilio(t, p, "wss://"+p.HTTPS+"/ws")
	harness.Wait(t, "the caller hears ringing", func() bool { return call.Talk().Heard })

	bot := startStockBot(t, port)
	bot.AwaitLog("greeted")
	assert.Regexp(t, `^[1-9]\d*$`, hangUpGreeted(t, p, bot, call)["held_ms"])
}
