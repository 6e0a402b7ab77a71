// Package carrier is all that Callgate knows of each carrier's messages.
package carrier

import "time"

// Carrier is one carrier's way of streaming a call.
type Carrier struct {
	Name string
	// ChunkSize is the bytes of audio that it usually sends every ChunkTime.
	ChunkSize int
	ChunkTime time.Duration

	callID string // the path of the call's id

	// What it sends.
	opening     []template
	media, stop template
}

// The carriers that are known in full.
var (
	Twilio = &Carrier{
		Name: "twilio", ChunkSize: 160, ChunkTime: 20 * time.Millisecond,
		callID: "start.callSid",
		opening: []template{
			`{"event":"connected","protocol":"Call","version":"1.0.0"}`,
			`{"event":"start","sequenceNumber":"1","streamSid":"MZ$I","start":{"streamSid":"MZ$I","callSid":"CA$I",` +
				`"accountSid":"AC$I","tracks":["inbound"],"customParameters":{},` +
				`"mediaFormat":{"encoding":"audio/x-mulaw","sampleRate":8000,"channels":1}}}`,
		},
		media: `{"event":"media","sequenceNumber":"$N","streamSid":"MZ$I",` +
			`"media":{"track":"inbound","chunk":"$C","timestamp":"$T","payload":"$A"}}`,
		stop: `{"event":"stop","sequenceNumber":"$N","streamSid":"MZ$I","stop":{"callSid":"CA$I","accountSid":"AC$I"}}`,
	}
	Exotel = &Carrier{
		Name: "exotel", ChunkSize: 3200, ChunkTime: 200 * time.Millisecond,
		callID: "start.call_sid",
		opening: []template{
			`{"event":"connected"}`,
			`{"event":"start","sequence_number":1,"stream_sid":"$I","start":{"stream_sid":"$I","call_sid":"$I",` +
				`"account_sid":"loadtest","from":"+15555550100","to":"+15555550101","custom_parameters":{},` +
				`"media_format":{"encoding":"base64","sample_rate":"8000","bit_rate":"128kbps"}}}`,
		},
		media: `{"event":"media","sequence_number":$N,"stream_sid":"$I","media":{"chunk":$C,"timestamp":"$T","payload":"$A"}}`,
		stop: `{"event":"stop","sequence_number":$N,"stream_sid":"$I",` +
			`"stop":{"call_sid":"$I","account_sid":"loadtest","reason":"callended"}}`,
	}
	Telnyx = &Carrier{
		Name: "telnyx", ChunkSize: 160, ChunkTime: 20 * time.Millisecond,
		callID: "start.call_control_id",
		opening: []template{
			`{"event":"connected","version":"1.0.0"}`,
			`{"event":"start","sequence_number":"1","stream_id":"$I","start":{"user_id":"loadtest","call_control_id":"v3:$I",` +
				`"from":"+15555550100","to":"+15555550101","media_format":{"encoding":"PCMU","sample_rate":8000,"channels":1}}}`,
		},
		media: `{"event":"media","sequence_number":"$N","stream_id":"$I",` +
			`"media":{"track":"inbound","chunk":"$C","timestamp":"$T","payload":"$A"}}`,
		stop: `{"event":"stop","sequence_number":"$N","stream_id":"$I","stop":{"user_id":"loadtest","call_control_id":"v3:$I"}}`,
	}
	Plivo = &Carrier{
		Name: "plivo", ChunkSize: 160, ChunkTime: 20 * time.Millisecond,
		callID: "start.callId",
		opening: []template{
			`{"event":"start","sequenceNumber":1,"start":{"callId":"$I","streamId":"$I","accountId":"loadtest",` +
				`"tracks":["inbound"],"mediaFormat":{"encoding":"audio/x-mulaw","sampleRate":8000}},"extra_headers":"{}"}`,
		},
		media: `{"event":"media","sequenceNumber":$N,"streamId":"$I",` +
			`"media":{"track":"inbound","chunk":$C,"timestamp":"$T","payload":"$A"},"extra_headers":"{}"}`,
		stop: `{"event":"stop","sequenceNumber":$N,"streamId":"$I"}`,
	}
)

// All lists them.
var All = []*Carrier{Twilio, Exotel, Telnyx, Plivo}

// otherCallIDs is where carriers of which no more is known put a call's id.
var otherCallIDs = []string{
	"callSid",    // jambonz
	"channel_id", // Asterisk
}

// Named returns the carrier with that name, or nil.
func Named(name string) *Carrier {
	for _, c := range All {
		if c.Name == name {
			return c
		}
	}
	return nil
}
