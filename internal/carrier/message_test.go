package carrier

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/test/testenv"
)

func TestMain(m *testing.M) {
	testenv.SeedProperties()
	m.Run()
}

// writer writes random JSON in any of the ways in which it can be written.
type writer struct{ *rapid.T }

func (w writer) pick(texts ...string) string { return rapid.SampledFrom(texts).Draw(w.T, "text") }
func (w writer) spaced(text string) string {
	return w.pick("", "", " ", "\r\n\t") + text + w.pick("", "", " ")
}

func (w writer) string(text string) string {
	out := `"`
	for _, r := range text {
		plain, _ := json.Marshal(string(r))
		spellings := []string{string(plain[1 : len(plain)-1]), fmt.Sprintf(`\u%04x`, r), fmt.Sprintf(`\u%04X`, r)}
		if r == '/' {
			spellings[1] = `\/`
		}
		out += w.pick(spellings[0], spellings[0], spellings[0], spellings[1], spellings[2])
	}
	return out + `"`
}

func (w writer) object(depth int) string {
	keys := []string{"event", "media", "payload", "", "events", "media.payload", `"}`, strings.Repeat("event", 9)}
	var members []string
	for _, key := range rapid.Permutation(keys).Draw(w.T, "keys")[rapid.IntRange(0, len(keys)).Draw(w.T, "left out"):] {
		members = append(members, w.spaced(w.string(key))+":"+w.spaced(w.valueOf(key, depth+1)))
	}
	return "{" + w.spaced(strings.Join(members, ",")) + "}"
}

func (w writer) valueOf(key string, depth int) string {
	switch kind := w.pick("usual", "usual", "usual", "object", "list", "literal"); {
	case kind == "usual" && key == "event":
		return w.string(w.pick("media", "clear", "stop", "playAudio", "medias", ""))
	case kind == "usual" && key != "media":
		return w.string(rapid.StringOf(rapid.RuneFrom([]rune("AZaz09+/=\"\\{}[],:\né"))).Draw(w.T, "string"))
	case kind == "literal", depth > 2:
		return w.pick("null", "true", "false", "[]")
	case kind == "list":
		return "[" + w.valueOf("media", depth+1) + ",-1.5e3," + w.valueOf("event", depth+1) + "]"
	default:
		return w.object(depth)
	}
}

// scan gives a scanner the message in pieces, and returns its event and its payload.
func scan(message []byte, pieceSize func() int) (event, payload string) {
	var s Scanner
	for len(message) > 0 {
		n := min(pieceSize(), len(message))
		for text := message[:n]; len(text) > 0; {
			var run []byte
			run, text = s.Next(text)
			payload += string(run)
		}
		message = message[n:]
	}
	return string(s.event.bytes()), payload
}

func TestScannerAgreesWithEncodingJSON(t *testing.T) {
	payloads := 0
	rapid.Check(t, func(t *rapid.T) {
		for range 5 {
			message := []byte(writer{t}.spaced(writer{t}.object(0)))
			var decoded map[string]any
			require.NoError(t, json.Unmarshal(message, &decoded), "%s", message)
			wantEvent, _ := decoded["event"].(string)
			media, _ := decoded["media"].(map[string]any)
			wantPayload, _ := media["payload"].(string)

			event, payload := scan(message, func() int { return rapid.IntRange(1, 600).Draw(t, "piece") })
			require.Equal(t, [2]string{wantEvent, wantPayload}, [2]string{event, payload}, "%s", message)
			payloads += min(len(payload), 1)
		}
	})
	require.Greater(t, payloads, 10)
}

func TestWhatTheCarrierSendsBackIsNotTheCaller(t *testing.T) {
	_, sound := Telnyx.ReadSent([]byte(`{"event":"media","media":{"track":"outbound","payload":"YWJj"}}`))
	require.Empty(t, sound)
}

func TestScannerAllocatesNothing(t *testing.T) {
	message := []byte(`{"event":"media","x":[[{"a":1}]],"media":{"pay\u006coad":"` + strings.Repeat(`AAA\/`, 500) + `"}}`)
	var s Scanner
	require.Zero(t, testing.AllocsPerRun(10, func() {
		s = Scanner{}
		for text := message; len(text) > 0; {
			_, text = s.Next(text)
		}
	}))
	require.Equal(t, Audio, s.Told(Twilio))
}

func FuzzMessages(f *testing.F) {
	for _, c := range All {
		f.Add(strings.Join(c.Opening("7"), ""), uint8(0))
		f.Add(c.Opening("7")[len(c.opening)-1], uint8(3))
	}
	f.Add(`{"event":"media","media":{"payload":"AA\/\u002b\ud83d\x"}}]]}`, uint8(1))
	f.Fuzz(func(t *testing.T, message string, pieceSize uint8) {
		event, payload := scan([]byte(message), func() int { return len(message) })
		inPieces, payloadInPieces := scan([]byte(message), func() int { return int(pieceSize) + 1 })
		require.Equal(t, [2]string{event, payload}, [2]string{inPieces, payloadInPieces})

		if stream, found := Recognise([]byte(message)); found {
			require.True(t, json.Valid(stream.Flush()))
			require.True(t, json.Valid(stream.AppendPlay(nil, []byte(payload))))
		}
	})
}
