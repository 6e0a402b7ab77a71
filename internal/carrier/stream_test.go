package carrier

import (
	"encoding/base64"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/audio"
)

func streamOf(t *testing.T, c *Carrier) Stream {
	opening := c.Opening("7")
	stream, found := Recognise([]byte(opening[len(opening)-1]))
	require.True(t, found)
	require.Same(t, c, stream.Carrier)
	return stream
}

func TestEachCarrierIsToldInItsOwnWords(t *testing.T) {
	for c, want := range map[*Carrier][2]string{
		Twilio: {`{"event":"media","streamSid":"MZ7","media":{"payload":"YWJj"}}`, `{"event":"clear","streamSid":"MZ7"}`},
		Exotel: {`{"event":"media","stream_sid":"7","media":{"payload":"YWJj"}}`, `{"event":"clear","stream_sid":"7"}`},
		Telnyx: {`{"event":"media","media":{"payload":"YWJj"}}`, `{"event":"clear"}`},
		Plivo: {
			`{"event":"playAudio","streamId":"7","media":{"contentType":"audio/x-mulaw","sampleRate":8000,"payload":"YWJj"}}`,
			`{"event":"clearAudio","streamId":"7"}`,
		},
	} {
		stream := streamOf(t, c)
		play := stream.AppendPlay(nil, []byte("abc"))
		assert.Equal(t, want, [2]string{string(play), string(stream.Flush())})
		assert.Equal(t, c.ChunkSize, stream.ChunkSize())

		event, sound := c.ReadTold(play)
		assert.Equal(t, []any{Audio, "abc"}, []any{event, string(sound)})
		event, _ = c.ReadTold(stream.Flush())
		assert.Equal(t, Flush, event)
		event, sound = c.ReadSent(c.AppendMedia(nil, "7", 0, 0, func(dst []byte) []byte {
			return base64.StdEncoding.AppendEncode(dst, []byte("hello"))
		}))
		assert.Equal(t, []any{Audio, "hello"}, []any{event, string(sound)})
		event, _ = c.ReadSent([]byte(c.Stop("7", 1)))
		assert.Equal(t, Stop, event)
	}
	event, _ := Plivo.ReadTold(streamOf(t, Twilio).AppendPlay(nil, []byte("abc")))
	assert.Equal(t, Other, event, "a carrier does not play another's message")
}

func TestFormatIsWhatTheStartSays(t *testing.T) {
	linear := func(rate int) audio.Format { return audio.Format{Encoding: audio.Linear16, Rate: rate} }
	for start, want := range map[string]struct {
		format   audio.Format
		playable bool
	}{
		`"callSid":"CA1"`: {audio.Telephone, true},
		`"call_sid":"1"`:  {linear(8000), true},
		`"stream_sid":"1","media_format":{"encoding":"raw/slin","sample_rate":"24000"}`: {linear(24_000), true},
		`"stream_sid":"1","media_format":{"sample_rate":8001}`:                          {},
		`"call_control_id":"1","media_format":{"encoding":"PCMA","sample_rate":8000.0}`: {audio.Format{Encoding: audio.ALaw, Rate: 8000}, true},
		`"call_control_id":"1","media_format":{"encoding":"OPUS","sample_rate":16000}`:  {},
		`"streamId":"1","mediaFormat":{"encoding":"audio/x-l16;rate=16000"}`:            {linear(16_000), false},
	} {
		stream, found := Recognise([]byte(`{"start":{` + start + `},"event":"start"}`))
		require.True(t, found, start)
		assert.Equal(t, want.format, stream.Format, start)
		assert.Equal(t, want.playable, stream.Playable(), start)
	}
}

func TestOnlyAKnownStartIsRecognised(t *testing.T) {
	for _, message := range []string{
		"", "start", `"start"`, `{"event":"start"}`, `{"event":"connected","streamSid":"MZ1"}`,
		`[{"event":"start","streamSid":"MZ1"}]`, `{"event":"start","other":{"streamSid":"MZ1"}}`,
	} {
		_, found := Recognise([]byte(message))
		assert.False(t, found, message)
	}
}

func TestStreamIDStaysAString(t *testing.T) {
	stream, _ := Recognise([]byte(`{"event":"start","streamSid":"a\",\"event\":\"$A\n"}`))
	assert.JSONEq(t, `{"event":"clear","streamSid":"a\",\"event\":\"$A\n"}`, string(stream.Flush()))
}
