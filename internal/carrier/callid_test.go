package carrier

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCallIDIsFoundOnlyWhereItBelongs(t *testing.T) {
	fields := NewIDFields([]string{"start.custom.id", "uuid"})
	for message, want := range map[string]string{
		`{"event":"start","start":{"tracks":["a",{"callSid":"no"}],"callSid":"CA1"}}`: "CA1",
		"\n {\"start\" : {\"call\\u0053id\" : \"C\\u00412\"}}":                        "CA2",
		`{"start":{"callSid":"CA1","custom":{"id":"own"}}}`:                           "own",
		`{"callSid":"outer","start":{"callSid":"inner"}}`:                             "inner",
		`{"uuid":12345678901234567890}`:                                               "12345678901234567890",
		`{"start":{"callSid":"CA1","padding":"cut sho`:                                "CA1",
		"MEDIA_START connection_id:c channel:PJSIP/100 channel_id:17.42 format:ulaw":  "17.42",
		`{"start":{"callSid":"cut sho`:                                                "",
		`{"start":{"callSid":{"from":"+15550100"}}}`:                                  "",
		`{"start":{"callSid":["+15550100"]},"callSid":null}`:                          "",
		`{"other":{"callSid":"no"},"start":"callSid"}`:                                "",
		`[{"callSid":"no"}]`:                                                          "",
		"DTMF_END channel_id:17.42":                                                   "",
	} {
		assert.Equal(t, want, fields.Find([]byte(message), CallID{}).Text, message)
	}

	first := fields.Find([]byte(`{"callSid":"first"}`), CallID{})
	assert.Equal(t, "first", fields.Find([]byte(`{"callSid":"second"}`), first).Text)
	assert.Equal(t, "own", fields.Find([]byte(`{"uuid":"own"}`), first).Text)
}

func FuzzCallID(f *testing.F) {
	f.Add(`{"start":{"a":[1,{"b":2}],"callSid":"CA1"}}`)
	f.Add("MEDIA_START channel_id:\xff1")
	f.Add(`{"start":{"start":{"callSid"}}]`)
	f.Fuzz(func(t *testing.T, message string) {
		id := NewIDFields(nil).Find([]byte(message), CallID{}).Text
		require.LessOrEqual(t, len(id), 3*len(message), "a byte that is not UTF-8 becomes three")
	})
}
