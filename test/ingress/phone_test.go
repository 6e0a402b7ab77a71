package ingress

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"

	"callgate/internal/audio"
	"callgate/internal/carrier"
	"callgate/test/harness"
)

// phone is a carrier's end of a call, on a WebSocket library.
type phone struct {
	*websocket.Conn
	t       require.TestingT
	carrier *carrier.Carrier
	id      string
	answer  http.Header
}

// told is a message for a carrier. It is spelt out here, and not read by the code under test.
type told struct {
	Event string `json:"event"`
	Media struct {
		Payload []byte `json:"payload"`
	} `json:"media"`
	text string
}

// ring places a call and sends the carrier's opening, unless c is nil.
func ring(p *harness.Process, c *carrier.Carrier, id string, protocols ...string) *phone {
	p.T.Helper()
	dialer := websocket.Dialer{TLSClientConfig: p.TLS(), EnableCompression: true, Subprotocols: protocols}
	conn, response, err := dialer.Dial(p.URL(), nil)
	require.NoError(p.T, err)
	p.T.Cleanup(func() { _ = conn.Close() })
	require.NoError(p.T, conn.SetReadDeadline(time.Now().Add(harness.Patience)))
	ph := &phone{Conn: conn, t: p.T, carrier: c, id: id, answer: response.Header}
	if c != nil {
		ph.say(c.Opening(id)...)
	}
	return ph
}

func (ph *phone) say(messages ...string) {
	for _, message := range messages {
		require.NoError(ph.t, ph.WriteMessage(websocket.TextMessage, []byte(message)))
	}
}

func (ph *phone) media(n int64) string {
	return string(ph.carrier.AppendMedia(nil, ph.id, n, 0, func(dst []byte) []byte {
		return base64.StdEncoding.AppendEncode(dst, make([]byte, ph.carrier.ChunkSize))
	}))
}

// next returns the next message or, once the call is closed, its code.
func (ph *phone) next() (message told, closeCode int) {
	_, text, err := ph.ReadMessage()
	if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
		_ = ph.Close()
		return told{}, closed.Code
	}
	require.NoError(ph.t, err)
	require.NoError(ph.t, json.Unmarshal(text, &message))
	message.text = string(text)
	return message, 0
}

// untilClosed returns all the audio that is yet to come.
func (ph *phone) untilClosed() (sound []byte, closeCode int) {
	for closeCode == 0 {
		var message told
		message, closeCode = ph.next()
		sound = append(sound, message.Media.Payload...)
	}
	return sound, closeCode
}

// afterAudio returns the next message that plays nothing.
func (ph *phone) afterAudio() string {
	for {
		if message, _ := ph.next(); message.Media.Payload == nil {
			return message.text
		}
	}
}

func greeting(streamSid string) []byte {
	return []byte(`{"event":"media","streamSid":"` + streamSid + `","media":{"payload":"` +
		base64.StdEncoding.EncodeToString(audio.Ringing().In(audio.Telephone)[800:2400]) + `"}}`)
}

// bots starts a fleet that agrees to compression, and runs serve for each call.
func bots(lab *harness.Lab, serve func(*websocket.Conn, *http.Request)) (url string) {
	upgrader := websocket.Upgrader{EnableCompression: true}
	return lab.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/health/fleet" {
			_, _ = w.Write([]byte(healthy))
		} else if conn, err := upgrader.Upgrade(w, r, nil); err == nil {
			defer conn.Close()
			serve(conn, r)
		}
	})).URL
}

// hearUntil returns a bot's messages up to one with that event, or to the call's end.
func hearUntil(bot *websocket.Conn, event string) (messages []string) {
	for {
		_, text, err := bot.ReadMessage()
		if err != nil {
			return messages
		}
		var message told
		if messages = append(messages, string(text)); json.Unmarshal(text, &message) == nil && message.Event == event {
			return messages
		}
	}
}

func greet(bot *websocket.Conn, _ *http.Request) {
	hearUntil(bot, "start")
	_ = bot.WriteMessage(websocket.TextMessage, greeting("MZ1"))
	hearUntil(bot, "stop")
}
