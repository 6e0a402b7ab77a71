package relay

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/internal/audio"
	"callgate/internal/carrier"
)

// dialect is the messages of a call on one carrier.
type dialect struct{ carrier.Stream }

func dialectOf(c *carrier.Carrier) dialect {
	opening := c.Opening("7")
	stream, _ := carrier.Recognise([]byte(opening[len(opening)-1]))
	return dialect{stream}
}

var twilio = dialectOf(carrier.Twilio)

func (s dialect) opening() (frames string) {
	for _, message := range s.Carrier.Opening("7") {
		frames += frame(Carrier, text, message)
	}
	return frames
}

func (s dialect) tone() []byte  { return audio.Ringing().In(s.Format)[3200:][:s.ChunkSize()] }
func (s dialect) quiet() []byte { return make([]byte, s.ChunkSize()) }

func (s dialect) play(sound []byte) string { return string(s.AppendPlay(nil, sound)) }
func (s dialect) stop() string             { return frame(Carrier, text, s.Carrier.Stop("7", 0)) }

func (s dialect) media(n int, sound []byte) string {
	encode := func(dst []byte) []byte { return base64.StdEncoding.AppendEncode(dst, sound) }
	return string(s.Carrier.AppendMedia(nil, "7", int64(n), 0, encode))
}

// deflater compresses as permessage-deflate does, with each message referring to the earlier ones.
type deflater struct {
	out    bytes.Buffer
	writer *flate.Writer
}

func (d *deflater) deflate(message string) string {
	if d.writer == nil {
		d.writer, _ = flate.NewWriter(&d.out, flate.DefaultCompression)
	}
	d.out.Reset()
	_, _ = io.WriteString(d.writer, message)
	_ = d.writer.Flush()
	return strings.TrimSuffix(d.out.String(), "\x00\x00\xff\xff")
}

const deflated = 0x40

// bench is a tunnel with no sockets, whose reads and times a test chooses.
type bench struct{ *Tunnel }

func newBench(options Options) bench {
	return bench{newTunnel(&Relay{epoch: time.Now()}, options)}
}

func (b bench) read(from Side, at time.Duration, p string) {
	b.pass(from, []byte(p), nil, b.started+at)
	b.listen(from, b.started+at)
}

func TestFirstSoundIsFoundHoweverTheMessagesAreFramed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, b := dialectOf(rapid.SampledFrom(carrier.All).Draw(t, "carrier")), newBench(Options{})
		var deflaters [2]deflater
		send := func(from Side, at time.Duration, message string) {
			first := byte(textStart)
			if rapid.Bool().Draw(t, "escape") {
				message = strings.ReplaceAll(message, "/", `\/`)
			}
			if rapid.Bool().Draw(t, "deflate") {
				first, message = first|deflated, deflaters[from].deflate(message)
			}
			cut := rapid.IntRange(0, len(message)).Draw(t, "fragment")
			for p := frame(from, first, message[:cut]) + frame(from, ping, "?") + frame(from, textEnd, message[cut:]); p != ""; {
				n := min(len(p), rapid.IntRange(1, 5000).Draw(t, "read"))
				b.read(from, at, p[:n])
				p = p[n:]
			}
		}
		for _, message := range s.Carrier.Opening("7") {
			send(Carrier, 0, message)
		}
		noSounds := []string{
			s.play(s.quiet()), string(s.Flush()), `{"event":"error"}`, `{"event":"mark","mark":{"name":"a"}}`, "hello",
			`{"media":{"payload":"` + base64.StdEncoding.EncodeToString(s.tone()) + `"},"event":"other"}`,
		}
		for _, message := range rapid.SliceOfN(rapid.SampledFrom(noSounds), 0, 4).Draw(t, "first") {
			send(Fleet, time.Second, message)
			send(Carrier, time.Second, s.media(0, s.tone()))
		}
		require.True(t, b.Summary().Audible)
		require.False(t, b.Summary().Sounded)
		send(Fleet, 2*time.Second, s.play(s.tone()))
		send(Fleet, 3*time.Second, s.play(s.tone()))
		require.Equal(t, 2*time.Second, b.Summary().FirstSound)
		send(Carrier, 4*time.Second, s.Carrier.Stop("7", 0))
		require.True(t, b.Summary().Stopped)
	})
}

func TestSoundIsSoughtOnlyWhereAndWhileItCanBeTold(t *testing.T) {
	greeting := frame(Fleet, text, twilio.play(twilio.tone()))

	unknown := newBench(Options{})
	unknown.read(Carrier, 0, frame(Carrier, text, `{"event":"websocket:connected"}`)+twilio.stop())
	unknown.read(Fleet, 0, greeting)
	assert.Equal(t, []bool{false, false, false}, []bool{unknown.Summary().Audible, unknown.Summary().Sounded, unknown.Summary().Stopped})

	early := newBench(Options{})
	early.read(Fleet, time.Second, greeting)
	early.read(Carrier, 2*time.Second, twilio.opening())
	assert.Equal(t, time.Second, early.Summary().FirstSound, "before the start")

	late := newBench(Options{})
	late.read(Carrier, 0, twilio.opening())
	late.read(Fleet, SoundWindow, greeting)
	assert.Equal(t, []bool{true, false}, []bool{late.Summary().Audible, late.Summary().Sounded})

	early.read(Carrier, 2*time.Second, frame(Carrier, text, twilio.media(0, twilio.tone())))
	early.checkFleet(early.started)
	assert.False(t, early.flows[Fleet].listening.Load() || early.flows[Carrier].listening.Load(), "once it is judged")
}

func TestBombsAndHugeMessagesCostLittleAndArriveWhole(t *testing.T) {
	eachPump(t, time.Hour, func(t *testing.T, r *rig) {
		var texts []int
		call := r.start(t, true, Options{Text: func(message []byte) { texts = append(texts, len(message)) }})
		var deflaters [2]deflater
		bomb := `{"event":"media","media":{"payload":"` + strings.Repeat("A", 20<<20) + `"}}`
		call.send(t, Carrier, twilio.opening())
		for _, side := range []Side{Carrier, Fleet} {
			call.send(t, side, frame(side, text|deflated, deflaters[side].deflate(bomb)))
			call.send(t, side, frame(side, text|deflated, "not deflate at all"))
		}
		summary := call.hangUp(t)
		assert.Equal(t, maxTextSize, texts[2])
		assert.False(t, summary.Audible, "so the bot is not taken for silent")
		assert.Equal(t, []bool{true, true}, []bool{call.ear.sides[Carrier].inflater == nil, call.ear.sides[Fleet].inflater == nil})
	})

	b := newBench(Options{MeasureAudio: true})
	b.read(Carrier, 0, twilio.opening())
	b.read(Fleet, 0, frame(Fleet, textStart, `{"event":"media","media":{"payload":"`))
	quiet := []byte(frame(Fleet, textMiddle, strings.Repeat("////", 15_000)))
	assert.Zero(t, testing.AllocsPerRun(200, func() { b.pass(Fleet, quiet, nil, b.started) }))
	b.read(Fleet, time.Second, frame(Fleet, textEnd, base64.StdEncoding.EncodeToString(twilio.tone())+`"}}`))
	assert.True(t, b.Summary().Sounded, "after 12 MB of silence in the same message")
}

func TestRepliesAreMeasuredWithNoAllocation(t *testing.T) {
	for _, c := range carrier.All {
		s, b := dialectOf(c), newBench(Options{MeasureAudio: true})
		b.relay.epoch = b.relay.epoch.Add(-time.Minute)
		b.read(Carrier, 0, s.opening())
		for at := c.ChunkTime; at <= 8*time.Second; at += c.ChunkTime {
			sound := s.quiet()
			if at > time.Second && at <= 2*time.Second {
				sound = s.tone()
			}
			b.read(Carrier, at, frame(Carrier, text, s.media(0, sound)))
			if at == 3*time.Second { // three seconds at once, and then a flush after one
				b.read(Fleet, at, strings.Repeat(frame(Fleet, text, s.play(s.tone())), int(3*time.Second/c.ChunkTime)))
			} else if at == 4*time.Second {
				b.read(Fleet, at, frame(Fleet, text, string(s.Flush())))
			}
		}
		assert.Equal(t, [2][]audio.Span{{{Start: time.Second, End: 2 * time.Second}}, {{Start: 3 * time.Second, End: 4 * time.Second}}},
			b.Summary().Conversation.Speech, c.Name)
		assert.Equal(t, []time.Duration{time.Second}, b.Summary().Conversation.Replies, c.Name)

		frames := [2][]byte{[]byte(frame(Carrier, text, s.media(0, s.tone()))), []byte(frame(Fleet, text, s.play(s.tone())))}
		assert.Zero(t, testing.AllocsPerRun(100, func() {
			for side, p := range frames {
				b.pass(Side(side), p, nil, 9*time.Second)
				b.listen(Side(side), 9*time.Second)
			}
		}), c.Name)
	}
}

func TestFleetIsHeardAtItsFirstMessageAndSoundAndReportedAtTheStop(t *testing.T) {
	eachRescuePump(t, func(t *testing.T, r *rig) {
		var reports []FleetReport
		note := func(report FleetReport) {
			report.Lasted, report.EndedAfter = 0, 0
			reports = append(reports, report)
		}
		call := r.start(t, true, Options{Heard: note, Report: note, ReportAfter: time.Minute})
		call.send(t, Carrier, twilio.opening())
		for _, sound := range [][]byte{twilio.quiet(), twilio.quiet(), twilio.tone(), twilio.tone()} {
			call.send(t, Fleet, frame(Fleet, text, twilio.play(sound)))
		}
		call.send(t, Carrier, twilio.stop())
		call.send(t, Fleet, closeWith(Fleet, 1011, ""))
		call.hangUp(t)
		assert.Equal(t, []FleetReport{
			{Spoke: true, Audible: true},
			{Spoke: true, Audible: true, Sounded: true},
			{Spoke: true, Audible: true, Sounded: true, Ending: Ending{EndedBy: ByCarrier, CloseCode: 1000, Reason: "carrier stopped"}},
		}, reports)
	})
}

func BenchmarkListening(b *testing.B) {
	frames := [2][]byte{[]byte(frame(Carrier, text, twilio.media(0, twilio.tone()))), []byte(frame(Fleet, text, twilio.play(twilio.tone())))}
	for name, measure := range map[string]bool{"off": false, "measuring": true} {
		b.Run(name, func(b *testing.B) {
			call := newBench(Options{MeasureAudio: measure})
			call.read(Carrier, 0, twilio.opening())
			call.checkFleet(call.started)
			for i := 0; b.Loop(); i++ {
				now := time.Duration(i/2) * 20 * time.Millisecond
				call.pass(Side(i%2), frames[i%2], nil, now)
				call.listen(Side(i%2), now)
			}
		})
	}
}
