package page_test

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
)

var screenshot = flag.String("history-png", "", "write the picture of a call's timeline to this `file`")

func TestOperatorPastesAnIDAndSeesItsTimeline(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	broken := lab.Fleet(fleetsim.Options{})
	broken.SetFault(fleetsim.Fault{Status: http.StatusBadGateway, Path: "/ws/support"})
	bots := lab.Bots()
	ingress := serve(lab, harness.Env{"FLEETS": "fleet1=" + bots.URL + ",fleet2=" + broken.URL(), "HEDGE_AFTER": "0", "CARRIERS": "twilio from=any"})
	page := open(t, ingress)
	page.shows("#no-recent", "^No call has ended yet")

	ingress.API(http.MethodPost, "/api/v1/fleets/fleet2/drain", "")
	for i := range 3 {
		call := bots.Connect(ingress, "/ws/sales", fmt.Sprint("CA7f3e0", i))
		call.Talk(100 * time.Millisecond)
		call.BotSpeaks()
		call.Goodbye(call.Carrier, websocket.CloseNormalClosure, "")
	}
	crashing := bots.Connect(ingress, "/ws/sales", "CA90b1d4")
	crashing.BotSpeaks()
	require.NoError(t, crashing.Bot.Close())
	crashing.Finish()

	// A call that stays up makes fleet2 the emptier, so that the next goes there first.
	bots.Connect(ingress, "/ws/sales", "CA-live").BotSpeaks()
	ingress.API(http.MethodPost, "/api/v1/fleets/fleet2/ready", "")
	slow := bots.Connect(ingress, "/ws/support", "CA1234")
	slow.Talk(2300 * time.Millisecond)
	slow.BotSpeaks()
	slow.Talk(300 * time.Millisecond)
	slow.Goodbye(slow.Carrier, websocket.CloseNormalClosure, "")

	page.shows("#recent-list", `^\S+\s+CA1234\s+/ws/support\s+fleet1`)
	page.shows("#recent-list .failed", `CA90b1d4.*Failed\s+the bot's connection ended`)
	assert.Equal(t, 1, page.count("#recent-list .failed"))
	page.do(chromedp.SendKeys(chromedp.ID("call-search"), " CA1234"))
	page.shows("#verdict", `fleet2 answered 502.*The bot took \S+ s to speak; on fleet1 it usually takes`)
	page.shows("#steps", `(?s)called /ws/support.*fleet2 answered 502.*fleet1 took the call.*first message.*the carrier hung up \(1000\)`)
	page.shows("#timeline", `(?s)twilio.*connected.*fleet2\s+502.*fleet1.*bot silent.*in conversation`)
	assert.Greater(t, evaluate[float64](page, "document.querySelector('.stretch.silent').getBoundingClientRect().width"), 100.0)
	if *screenshot != "" {
		picture, err := chromedp.Run(page.ctx, chromedp.Screenshot(chromedp.ID("history")))
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(*screenshot, picture, 0o644))
	}

	page.click("#only-failed")
	page.shows("#recent-list", `^\S+\s+CA90b1d4[^\n]*\s*$`)
	page.click("#call-list button")
	page.shows("#verdict", "The call is live on fleet1")
	page.do(chromedp.SendKeys(chromedp.ID("call-search"), "x"))
	page.shows("#call-problem", "^No call has the id")
	page.shows("#explanation", "^$")
}

func TestCallIDAndCloseReasonStayTextOnThePage(t *testing.T) {
	t.Parallel()
	const (
		text  = "<img src=x id=intruder>\x1b[31m\u202e"
		shown = `<img src=x id=intruder>\x1b[31m\u202e`
	)
	lab := harness.NewLab(t)
	bots := lab.Bots()
	ingress := serve(lab, harness.Env{"FLEETS": bots.URL})
	call := bots.Connect(ingress, "/ws/bot", text)
	call.Goodbye(call.Bot, 4000, text)

	page := open(t, ingress)
	page.shows("#recent-list button", "^"+regexp.QuoteMeta(shown)+"$")
	page.click("#recent-list button")
	page.shows("#verdict", regexp.QuoteMeta(shown))
	page.shows("#steps", regexp.QuoteMeta(shown))
	assert.Zero(t, page.count("#intruder"))
	assert.NotRegexp(t, "[\x1b\u202e]", evaluate[string](page, "document.body.textContent"))
	page.fitsAPhone()
}
