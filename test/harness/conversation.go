package harness

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"

	"callgate/test/testenv/wspeer"
)

// What a [Conversation] says that Callgate must not keep.
const (
	PhoneNumber = "15555550142"
	CallToken   = "tok-5ecret"
	Audio       = "QXVkaW9BdWRpb0F1ZGlv"
)

// Bots is a fleet whose bots do only what the test tells them.
type Bots struct {
	URL      string
	accepted chan *websocket.Conn
}

// Bots starts such a fleet, which always reports 16 free workers.
func (l *Lab) Bots() *Bots {
	b := &Bots{accepted: make(chan *websocket.Conn, 16)}
	b.URL = l.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !websocket.IsWebSocketUpgrade(r) {
			_, _ = io.WriteString(w, `{"status":"ok","fleet_calls":0,"fleet_max":16,"fleet_available":16}`)
		} else if conn, err := new(websocket.Upgrader).Upgrade(w, r, nil); err == nil {
			b.accepted <- conn
		}
	})).URL
	return b
}

// Conversation is both ends of one call.
type Conversation struct {
	Carrier, Bot *websocket.Conn
	t            testing.TB
}

// Converse joins a carrier's connection that has had its 101 to the bot that has the call.
func Converse(t testing.TB, carrier net.Conn, bot *websocket.Conn) *Conversation {
	t.Cleanup(func() { _ = carrier.Close() })
	require.NoError(t, carrier.SetDeadline(time.Now().Add(3*Patience)))
	return &Conversation{Carrier: wspeer.New(t, carrier, true, 0), Bot: held(t, bot), t: t}
}

// Open places a call that must reach one of the bots. Nothing has been said yet.
// The carrier sends a message in frames of at most frameSize bytes, if that is set.
func (b *Bots) Open(p *Process, path string, frameSize int) *Conversation {
	p.T.Helper()
	c := &Conversation{Carrier: p.DialCarrier(path, frameSize), t: p.T}
	c.Bot = b.Next(p.T)
	return c
}

// DialCarrier opens a WebSocket that the test drives itself.
func (p *Process) DialCarrier(path string, frameSize int) *websocket.Conn {
	p.T.Helper()
	dialer := websocket.Dialer{TLSClientConfig: p.TLS(), HandshakeTimeout: Patience, WriteBufferSize: frameSize}
	conn, _, err := dialer.Dial("wss://"+p.HTTPS+path, nil)
	require.NoError(p.T, err)
	return held(p.T, conn)
}

// Next returns the bot's end of the next call.
func (b *Bots) Next(t testing.TB) *websocket.Conn {
	t.Helper()
	Wait(t, "a call reaches a bot", func() bool { return len(b.accepted) > 0 })
	return held(t, <-b.accepted)
}

func held(t testing.TB, conn *websocket.Conn) *websocket.Conn {
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.NetConn().SetDeadline(time.Now().Add(3*Patience)))
	return conn
}

// Connect opens a call, and begins it as Twilio does.
func (b *Bots) Connect(p *Process, path, callID string) *Conversation {
	p.T.Helper()
	c := b.Open(p, path, 0)
	quoted, _ := json.Marshal(callID) // a string cannot fail
	c.Say(`{"event":"connected","protocol":"Call"}`, fmt.Sprintf(
		`{"event":"start","start":{"customParameters":{"from":"+%s","token":%q},"callSid":%s}}`, PhoneNumber, CallToken, quoted))
	return c
}

// Say sends text messages from the carrier, and has the bot receive them.
func (c *Conversation) Say(messages ...string) {
	c.t.Helper()
	for _, message := range messages {
		c.pass(c.Carrier, c.Bot, message)
	}
}

const media = `{"event":"media","media":{"payload":"` + Audio + `"}}`

// Talk sends audio from the carrier for so long.
func (c *Conversation) Talk(length time.Duration) {
	c.t.Helper()
	for began := time.Now(); time.Since(began) < length; time.Sleep(50 * time.Millisecond) {
		c.Say(media)
	}
}

// BotSpeaks sends audio from the bot, and has the carrier receive it.
func (c *Conversation) BotSpeaks() {
	c.t.Helper()
	c.pass(c.Bot, c.Carrier, media)
}

// BotSays sends a text message from the bot, and has the carrier receive it.
func (c *Conversation) BotSays(message string) {
	c.t.Helper()
	c.pass(c.Bot, c.Carrier, message)
}

func (c *Conversation) pass(from, to *websocket.Conn, message string) {
	c.t.Helper()
	require.NoError(c.t, from.WriteMessage(websocket.TextMessage, []byte(message)))
	_, got, err := to.ReadMessage()
	require.NoError(c.t, err)
	require.Equal(c.t, message, string(got))
}

// Goodbye sends a close frame from one end, and finishes the call.
func (c *Conversation) Goodbye(from *websocket.Conn, code int, reason string) {
	c.t.Helper()
	require.NoError(c.t, from.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(code, reason)))
	c.Finish()
}

// Finish reads both ends until the call is over, and closes the bot's first, as a server
// does. It returns the close code that each end got.
func (c *Conversation) Finish() (carrier, bot int) {
	codeOf := func(conn *websocket.Conn) int {
		for {
			if _, _, err := conn.ReadMessage(); err != nil {
				if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
					return closed.Code
				}
				return websocket.CloseAbnormalClosure
			}
		}
	}
	heard := make(chan int)
	go func() { heard <- codeOf(c.Carrier) }()
	bot = codeOf(c.Bot)
	_ = c.Bot.Close()
	carrier = <-heard
	_ = c.Carrier.Close()
	return carrier, bot
}
