// Package carrier is all that Callgate knows of each carrier's messages.
package carrier

import (
	"time"

	"callgate/internal/audio"
)

// Carrier is one carrier's way of streaming a call.
type Carrier struct {
	Name string
	// ChunkSize is the bytes of audio that it usually sends every ChunkTime.
	ChunkSize int
	ChunkTime time.Duration

	// The paths in its start. Any of the ids tells it from other carriers.
	callID         string
	streamID       []string
	encoding, rate string
	// usual is its format where the start does not say.
	usual audio.Format
	// unsureOf16Bits says that the byte order of its 16-bit audio is not confirmed.
	unsureOf16Bits bool

	// What it sends.
	opening     []template
	media, stop template
	flushedName string // of its answer to a flush, if it gives one

	// What it is told.
	play, flush         template
	playName, flushName string
}

// The carriers that are known in full.
var (
	Twilio = &Carrier{
		Name: "twilio", ChunkSize: 160, ChunkTime: 20 * time.Millisecond,
		callID: "start.callSid", streamID: []string{"start.streamSid", "streamSid"},
		encoding: "start.mediaFormat.encoding", rate: "start.mediaFormat.sampleRate", usual: audio.Telephone,
		playName: "media", play: `{"event":"media","streamSid":"$I","media":{"payload":"$A"}}`,
		flushName: "clear", flush: `{"event":"clear","streamSid":"$I"}`,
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
		callID: "start.call_sid", streamID: []string{"start.stream_sid", "stream_sid"},
		rate: "start.media_format.sample_rate", usual: audio.Format{Encoding: audio.Linear16, Rate: 8000},
		playName: "media", play: `{"event":"media","stream_sid":"$I","media":{"payload":"$A"}}`,
		flushName: "clear", flush: `{"event":"clear","stream_sid":"$I"}`,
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
		callID: "start.call_control_id", streamID: []string{"stream_id"},
		encoding: "start.media_format.encoding", rate: "start.media_format.sample_rate", usual: audio.Telephone,
		playName: "media", play: `{"event":"media","media":{"payload":"$A"}}`,
		flushName: "clear", flush: `{"event":"clear"}`,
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
		callID: "start.callId", streamID: []string{"start.streamId", "streamId"},
		encoding: "start.mediaFormat.encoding", rate: "start.mediaFormat.sampleRate", usual: audio.Telephone, unsureOf16Bits: true,
		playName: "playAudio", play: `{"event":"playAudio","streamId":"$I","media":{"contentType":"$E","sampleRate":$R,"payload":"$A"}}`,
		flushName: "clearAudio", flush: `{"event":"clearAudio","streamId":"$I"}`, flushedName: "clearedAudio",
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
	"callSid",                            // jambonz
	"call_sid",                           // jambonz's API
	"channel_id",                         // Asterisk
	"parameters.conversationId",          // Genesys
	InHeader + "X-Ms-Call-Connection-Id", // Azure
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
