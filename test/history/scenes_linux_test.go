package history_test

import (
	"encoding/base64"
	"strings"
	"syscall"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/carrier"
	"callgate/internal/wire/relay"
	"callgate/test/harness"
)

// long is over the 2 s after which a bot is slow, and a carrier silent.
const long = 2500 * time.Millisecond

// scenes has every situation that a row of [wordings] names.
var scenes = map[string]scene{
	"ordinary": {play: func(s *stage) string { return s.finish(s.connect()) }},

	// Refusals.
	"wrong-path":  {play: func(s *stage) string { s.ring("/wrong"); return s.why() }},
	"bad-escape":  {play: func(s *stage) string { s.ring("/%wrong%"); return s.why() }},
	"caller-left": {play: func(s *stage) string { caller := s.ring(""); s.next(); _ = caller.Close(); return s.why() }},
	"one-full":    {fleets: 2, play: refused(429)},
	"all-say-429": {fleets: 2, keys: "retry-429=true", play: refused(429, 429)},
	"all-say-502": {fleets: 2, play: refused(502, 502)},
	"one-500":     {fleets: 2, play: refused(500)},
	"all-at-cap":  {keys: "maxconn=1", play: func(s *stage) string { s.connect(); s.ring(""); return s.why() }},
	"unreachable": {play: func(s *stage) string { s.servers[0].Close(); s.ring(""); return s.why() }},
	"no-answer": {play: func(s *stage) string {
		s.ring("")
		s.next()
		s.servers[0].CloseClientConnections()
		return s.why()
	}},

	// On the way to a bot.
	"queued": {keys: "maxconn=1", env: harness.Env{"QUEUE_TIMEOUT": "30s"}, play: func(s *stage) string {
		first, second := s.connect(), s.ring("")
		harness.Wait(s.T, "a call waits", func() bool { return s.Metric("callgate_queue_length") == 1 })
		time.Sleep(time.Second / 2)
		first.Goodbye(first.Carrier, websocket.CloseNormalClosure, "")
		return s.finish(s.join(second, s.next()))
	}},
	"retried": {fleets: 2, play: func(s *stage) string {
		caller := s.ring("")
		s.refuse(502)
		return s.finish(s.join(caller, s.next()))
	}},
	"hedge-wins": {fleets: 2, keys: "hedge-after=1s", play: func(s *stage) string {
		caller, _, hedge := s.ring(""), s.next(), s.next()
		return s.finish(s.join(caller, hedge))
	}},
	"hedge-loses": {fleets: 2, keys: "hedge-after=1s", play: func(s *stage) string {
		caller, first, _ := s.ring(""), s.next(), s.next()
		return s.finish(s.join(caller, first))
	}},
	"overflow": {keys: "maxconn=1 overflow=NEXT", play: func(s *stage) string { s.connect(); return s.finish(s.connect()) }},
	"canary": {keys: "canary=NEXT:100", play: func(s *stage) string {
		said := s.finish(s.connect())
		assert.Subset(s.T, recordOf(s.Process, s.id()), record{"pool": "canary-next", "met_pool": "canary", "pool_role": "canary"})
		return said
	}},

	// Rescues.
	"rescued-late": {fleets: 2, keys: "rescue=true", play: func(s *stage) string {
		call := s.connect()
		time.Sleep(long)
		s.drop(call)
		s.rescue(call)
		return s.finish(call)
	}},
	"dropped-twice": {fleets: 2, keys: "rescue=true", play: func(s *stage) string {
		call := s.connect()
		s.drop(call)
		s.rescue(call)
		s.drop(call)
		call.Finish()
		return s.why()
	}},
	"dropped-thrice": {fleets: 4, keys: "rescue=true", play: func(s *stage) string {
		call := s.connect()
		for range 2 {
			s.drop(call)
			s.rescue(call)
		}
		s.drop(call)
		call.Finish()
		return s.why()
	}},
	"silence-rescued": {fleets: 2, keys: "rescue=true first-sound-timeout=2s", play: func(s *stage) string {
		call := s.connect()
		s.rescue(call)
		return s.finish(call)
	}},
	"rescue-refused": {fleets: 2, keys: "rescue=true", play: func(s *stage) string {
		call := s.connect()
		s.drop(call)
		s.refuse(502)
		call.Finish()
		return s.why()
	}},
	"rescue-waits-in-vain": {fleets: 2, keys: "rescue=true maxconn=1", env: harness.Env{"QUEUE_TIMEOUT": "3s"}, play: func(s *stage) string {
		s.connect().BotSpeaks()
		call := s.connect()
		s.drop(call)
		call.Finish()
		said := s.why()
		assert.Less(s.T, recordOf(s.Process, s.id())["ended_after_ms"], 2900.0, "the bot closed before the wait")
		assert.Regexp(s.T, `closed with an error \(1011\) after (\d+ ms|[0-2]\.\d s).* looked for [3-9]`, said)
		return said
	}},

	// The bot's first word.
	"mute": {play: func(s *stage) string { call := s.connect(); call.Talk(time.Millisecond); return s.hangUp(call) }},
	"slow": {play: slowBot},
	"slower-than-usual": {play: func(s *stage) string {
		for range 3 {
			s.finish(s.connect())
		}
		return slowBot(s)
	}},

	// With a known carrier, only sound is speech.
	"only-silence": {play: func(s *stage) string {
		call := s.asTwilio()
		call.BotSays(playing(silence))
		return s.hangUp(call)
	}},
	"late-sound":     {play: soundAfter(long)},
	"sound-too-late": {play: soundAfter(relay.SoundWindow + long)},
	"silent-for-once": {play: func(s *stage) string {
		call := s.asTwilio()
		call.BotSays(playing(sound))
		s.hangUp(call)
		call = s.asTwilio()
		call.Talk(3 * time.Second)
		said := s.hangUp(call)
		assert.Regexp(s.T, `^STARTED.*\n.*FAILED: silent bot, carrier 1000 +`+s.id()+` .*\n$`, run(s.Process, "history", "--failed", "--bot", s.name))
		return said
	}},

	// Calls that go on.
	"live":          {play: func(s *stage) string { s.connect().BotSpeaks(); return s.whyNow() }},
	"live-and-mute": {play: func(s *stage) string { s.connect().Talk(time.Millisecond); return s.whyNow() }},

	// Endings.
	"bot-hangs-up":       {play: botCloses(1000)},
	"bot-goes-away":      {play: botCloses(1001)},
	"bot-error":          {play: botCloses(1011)},
	"bot-restarts":       {play: botCloses(1012)},
	"bot-says-try-later": {play: botCloses(1013)},
	"bot-own-code":       {play: botCloses(4000)},
	"bot-leaves-mute":    {play: func(s *stage) string { call := s.connect(); call.Goodbye(call.Bot, 1000, ""); return s.why() }},
	"bot-crashes":        {play: func(s *stage) string { call := s.connect(); return breakOff(s, call, call.Bot) }},
	"carrier-breaks-off": {play: func(s *stage) string { call := s.connect(); return breakOff(s, call, call.Carrier) }},
	"caller-stops": {play: func(s *stage) string {
		call := s.asTwilio()
		call.Say(carrier.Twilio.Stop(s.id(), 0))
		call.Goodbye(call.Bot, websocket.CloseNormalClosure, "")
		said := s.why()
		assert.Empty(s.T, records(s.Process, "failed=true&bot="+s.name))
		return said
	}},
	"stop-answers-the-bot": {play: func(s *stage) string {
		call := s.asTwilio()
		call.BotSays(playing(silence))
		call.Carrier.SetCloseHandler(func(int, string) error {
			return call.Carrier.WriteMessage(websocket.TextMessage, []byte(carrier.Twilio.Stop(s.id(), 0)))
		})
		require.NoError(s.T, call.Bot.WriteMessage(websocket.CloseMessage, nil))
		_, _, err := call.Carrier.ReadMessage()
		require.Error(s.T, err)
		_ = call.Carrier.Close()
		call.Finish()
		return s.why()
	}},
	"just-hung-up": {play: func(s *stage) string {
		s.connect().BotSpeaks()
		run(s.Process, "hangup", s.id()) // and neither side answers its close frame
		return s.whyNow()
	}},
	"killed": {env: harness.Env{}, play: func(s *stage) string {
		s.connect().BotSpeaks()
		id := s.id()
		s.finish(s.connect()) // whose record is written no sooner than the first is saved
		s.Kill()
		s.Process = s.Serve(s.Env)
		recordOf(s.Process, id)
		return run(s.Process, "why", id)
	}},

	// The flow of audio.
	"carrier-pauses": {play: func(s *stage) string {
		call := s.connect()
		call.Talk(time.Millisecond)
		call.BotSpeaks()
		time.Sleep(long)
		return s.finish(call)
	}},
	"carrier-never-sends": {play: func(s *stage) string { call := s.connect(); call.BotSpeaks(); time.Sleep(long); return s.hangUp(call) }},
	"callgate-pauses": {env: harness.Env{}, play: func(s *stage) string {
		call := s.connect()
		call.Talk(time.Millisecond)
		s.Signal(syscall.SIGSTOP)
		time.Sleep(long)
		s.Signal(syscall.SIGCONT)
		return s.finish(call)
	}},
	"bot-blocked": {play: blockedBot},
	"carrier-blocked": {play: func(s *stage) string {
		call := s.connect()
		s.block(call.Bot, call.Carrier)
		return s.hangUp(call)
	}},

	// The network.
	"lossy": {link: true, play: func(s *stage) string {
		call := s.connect()
		call.BotSpeaks()
		loseSome(s, call)
		return s.hangUp(call)
	}},
	"lossy-and-blocked": {link: true, play: func(s *stage) string { s.link.lose.Store(30); return blockedBot(s) }},
	"far": {link: true, play: func(s *stage) string {
		s.link.delay.Store(int64(200 * time.Millisecond))
		return s.finish(s.connect())
	}},
	"bot-vanishes": {link: true, play: func(s *stage) string {
		call := s.connect()
		call.BotSpeaks()
		s.link.down.Store(true)
		_, _, err := call.Carrier.ReadMessage()
		require.Error(s.T, err)
		_ = call.Carrier.Close()
		return s.why()
	}},
}

func refused(statuses ...int) func(*stage) string {
	return func(s *stage) string {
		s.ring("")
		s.refuse(statuses...)
		return s.why()
	}
}

func slowBot(s *stage) string {
	call := s.connect()
	call.Talk(long)
	return s.finish(call)
}

// Two kinds of audio, in mu-law.
const silence, sound = "\xff\xff", "\x10\x90"

func playing(samples string) string {
	payload := base64.StdEncoding.EncodeToString([]byte(strings.Repeat(samples, 800)))
	return `{"event":"media","media":{"payload":"` + payload + `"}}`
}

func soundAfter(wait time.Duration) func(*stage) string {
	return func(s *stage) string {
		call := s.asTwilio()
		call.BotSays(playing(silence))
		call.Talk(wait)
		call.BotSays(playing(sound))
		return s.hangUp(call)
	}
}

func botCloses(code int) func(*stage) string {
	return func(s *stage) string {
		call := s.connect()
		call.BotSpeaks()
		call.Goodbye(call.Bot, code, "")
		return s.why()
	}
}

func breakOff(s *stage, call *harness.Conversation, end *websocket.Conn) string {
	call.BotSpeaks()
	require.NoError(s.T, end.Close())
	call.Finish()
	return s.why()
}

func blockedBot(s *stage) string {
	call := s.connect()
	call.BotSpeaks()
	s.block(call.Carrier, call.Bot)
	return s.hangUp(call)
}

// loseSome has the carrier send until twenty packets have been lost.
func loseSome(s *stage, call *harness.Conversation) {
	for s.link.lose.Store(20); s.link.lose.Load() > 0; {
		call.Say(strings.Repeat("a", 12<<10))
	}
}
