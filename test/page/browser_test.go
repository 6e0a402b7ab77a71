// Package page_test drives the stats page in Chromium.
package page_test

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
	"callgate/test/testenv"
)

// Starting Chromium costs more than any test, so they share one.
var browser struct {
	once sync.Once
	ctx  context.Context
	stop context.CancelFunc
	err  error
}

func TestMain(m *testing.M) {
	harness.Main(m)
	if browser.stop != nil {
		_ = chromedp.Cancel(browser.ctx)
		browser.stop()
	}
}

func startBrowser(program string) {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.DisableGPU, chromedp.WSURLReadTimeout(2*harness.Patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-sync", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // Chromium has none for root
	)
	var allocator context.Context
	allocator, browser.stop = chromedp.NewExecAllocator(context.Background(), options...)
	browser.ctx, _ = chromedp.NewContext(allocator)
	browser.err = chromedp.Do(browser.ctx)
}

// serve starts an ingress that bears with fleets slowed down by a browser on the same cores.
func serve(lab *harness.Lab, env harness.Env) *harness.Process {
	env["CONNECT_TIMEOUT"], env["RESPONSE_TIMEOUT"] = "30s", "30s"
	return lab.Serve(env)
}

// tab is the page in a window of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// open loads an ingress's page, giving its token, if any, as the Basic password.
func open(t *testing.T, ingress *harness.Process) tab {
	t.Helper()
	program := testenv.Program(t, "chromium")
	browser.once.Do(func() { startBrowser(program) })
	require.NoError(t, browser.err)

	ctx, closeTab := chromedp.NewContext(browser.ctx, chromedp.WithNewWindow(true))
	t.Cleanup(closeTab)
	ctx, cancel := context.WithTimeout(ctx, 3*time.Minute)
	t.Cleanup(cancel)
	host := ingress.Admin
	if token := ingress.Env["ADMIN_TOKEN"]; token != "" {
		host = "operator:" + token + "@" + host
	}
	page := tab{t, ctx}
	page.do(chromedp.EmulateViewport(1200, 900), chromedp.Navigate("http://"+host+"/stats"))
	page.shows("#link", "^Live$")
	return page
}

func (p tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	require.NoError(p.t, chromedp.Do(p.ctx, steps...))
}

func evaluate[T any](p tab, expression string) T {
	p.t.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](expression))
	require.NoError(p.t, err, expression)
	return value
}

// shows waits until the text that a reader sees in an element matches pattern.
func (p tab) shows(selector, pattern string) {
	p.t.Helper()
	expression := fmt.Sprintf("((e) => e?.checkVisibility() ? e.innerText : '')(document.querySelector(%q))", selector)
	var text string
	defer func() { assert.Regexp(p.t, pattern, text, selector) }()
	harness.Wait(p.t, selector+" shows "+pattern, func() bool {
		text = evaluate[string](p, expression)
		return regexp.MustCompile(pattern).MatchString(text)
	})
}

func (p tab) count(selector string) int {
	p.t.Helper()
	return evaluate[int](p, fmt.Sprintf("document.querySelectorAll(%q).length", selector))
}

func (p tab) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

func (p tab) fitsAPhone() {
	p.t.Helper()
	p.do(chromedp.EmulateViewport(320, 700))
	assert.LessOrEqual(p.t, evaluate[int](p, "document.documentElement.scrollWidth"), 320, "the page scrolls sideways")
}

// row selects a part of the named fleet's row.
func row(name, part string) string { return fmt.Sprintf("[data-name='%s'] %s", name, part) }
