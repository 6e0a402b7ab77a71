package ingress

import (
	"os"
	"regexp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// websocketsBot follows the manual's function health.
const websocketsBot = `
import asyncio, sys
from websockets.asyncio.server import serve

async def main():
    async with serve(lambda call: call.wait_closed(), "127.0.0.1", int(sys.argv[1]), process_request=health) as server:
        print("listening", flush=True)
        await server.serve_forever()

asyncio.run(main())
`

func TestTheManualsProbeLeavesAWebsocketsBotsLogQuiet(t *testing.T) {
	lab := newLab(t)
	manual, err := os.ReadFile("../../docs/any-bot.md")
	require.NoError(t, err)
	health := regexp.MustCompile("def health[^`]*").Find(manual)
	port := harness.SparePort(t)
	bot := harness.StartProgram(t, nil, "python-websockets15", lab.Write("bot.py", string(health)+websocketsBot), strconv.Itoa(port))
	bot.AwaitLog("listening")

	url := "http://" + harness.Loopback(port)
	p := serve(lab, url, harness.Env{"CHECK_EXPECT": "status", "CHECK_PATH": "/healthz"})
	harness.Wait(t, "it is probed", func() bool { return p.Metric("callgate_probe_duration_seconds_count") > 3 })
	assert.Equal(t, "up", p.Views()[0].Health)
	assert.Equal(t, "listening\n", bot.Log())

	serve(lab, url, harness.Env{"CHECK_EXPECT": "connect", "STATE_DIR": t.TempDir()})
	bot.AwaitLog("Traceback")
}
