package history

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"callgate/internal/audio"
)

func TestTheVerdictSaysHowTheBotReplied(t *testing.T) {
	const ms = time.Millisecond
	for want, c := range map[string]audio.Conversation{
		"The caller did not take a turn to speak.": {},
		"The bot replied in 0.8 s.":                {Turns: 1, Replies: []time.Duration{800 * ms}, SlowestReply: 800 * ms},
		"The bot usually replied in 0.9 s (2.0 s at the slowest), but stopped replying 41.0 s into the call.": {
			Turns: 5, Unanswered: 2, IgnoredFrom: 41 * time.Second,
			Replies: []time.Duration{700 * ms, 900 * ms, 2000 * ms}, SlowestReply: 2000 * ms,
		},
		"The bot usually replied in 4.0 s (7.0 s at the slowest), and left the caller waiting 5.0 s or more after 1 of their turns.": {
			Turns: 2, Unanswered: 1, Replies: []time.Duration{1000 * ms, 7000 * ms}, SlowestReply: 7000 * ms,
		},
		"The bot did not reply to the caller, who first waited for it 3.0 s into the call.": {Turns: 2, Unanswered: 2, IgnoredFrom: 3 * time.Second},
		"The bot left the caller waiting 5.0 s or more after 1 of their turns.":             {Turns: 2, Unanswered: 1},
		"No reply was timed, and the caller never waited 5.0 s for one.":                    {Turns: 1},
	} {
		r := ordinary()
		r.measureConversation(&c, 0)
		assert.Contains(t, Explain(r, nil).Verdict, want)
	}
	assert.NotRegexp(t, "repl|turn", Explain(ordinary(), nil).Verdict, "the audio was not measured")
}

func TestSpeechIsInOrderOfTime(t *testing.T) {
	var r Record
	r.measureConversation(&audio.Conversation{Speech: [2][]audio.Span{
		audio.Caller: {{Start: 2 * time.Second, End: 3 * time.Second}},
		audio.Bot:    {{End: time.Second}, {Start: 4 * time.Second, End: 5 * time.Second}},
	}}, 0)
	assert.Equal(t, "bot 0-1000; caller 2000-3000; bot 4000-5000", r.Speech.String())
}
