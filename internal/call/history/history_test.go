package history

import (
	"encoding/json"
	"log/slog"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/attempt"
)

func TestCutKeepsWholeCharacters(t *testing.T) {
	assert.Equal(t, strings.Repeat("é", 63)+"a", Cut(strings.Repeat("é", 63)+"a€"))
	assert.True(t, utf8.ValidString(Cut("\xff1")))
}

func ordinary() Record {
	return Record{
		ID: "1", Started: time.Date(2026, 1, 31, 14, 2, 7, 120e6, time.Local), Caller: "203.0.113.7", Route: "ws", Bot: "support", Fleet: "fleet1",
		DurationMS: 7900, Reason: "carrier closed", EndedBy: "carrier", EndedAfterMS: 7863, CloseCode: 1000,
		Carrier: "twilio", Status: 101, Outcome: "connected", SetupMS: 19, FirstBotMessageMS: new(int64(700)),
		MessagesIn: 390, MessagesOut: 70, LongestGapInMS: 40, LongestGapOutMS: 6000,
		CarrierRTTMS: new(20.5), FleetRTTMS: new(0.5), CarrierRetransmits: new(int64(0)), FleetRetransmits: new(int64(0)),
		Attempts: Attempts{{Fleet: "fleet1", Result: attempt.Accepted, Status: 101, StartMS: 4, DurationMS: 15}},
	}
}

func TestLogLineAndJSONHaveTheSameFields(t *testing.T) {
	full := ordinary()
	full.Path, full.Retried = "/x", "fleet2: 502"
	for _, r := range []Record{full, {Started: full.Started}} {
		var line strings.Builder
		record := slog.NewRecord(time.Time{}, slog.LevelInfo, "", 0)
		record.AddAttrs(r.Attrs()...)
		require.NoError(t, slog.NewJSONHandler(&line, nil).Handle(t.Context(), record))
		want, err := json.Marshal(r)
		require.NoError(t, err)
		assert.JSONEq(t, `{"level":"INFO","msg":"",`+string(want[1:]), line.String())
	}
}

func TestExplanationOfASlowBotAfterARetry(t *testing.T) {
	r, usual := ordinary(), ordinary()
	usual.ID, r.FirstBotMessageMS = "2", new(int64(6341))
	r.Attempts = append(Attempts{{Fleet: "fleet2", Result: attempt.Errored, Status: 502, DurationMS: 4}}, r.Attempts...)
	assert.Equal(t, []string{
		"14:02:07.120  twilio (203.0.113.7) called /ws/support",
		"14:02:07.124  fleet2 answered 502",
		"14:02:07.139  fleet1 took the call",
		"14:02:13.480  the bot's first message, after 6.3 s",
		"14:02:15.002  the carrier hung up (1000)",
		"",
		"fleet2 answered 502. fleet1 took the call on a retry, 19 ms after the request. " +
			"The bot took 6.3 s to speak; on fleet1 it usually takes 0.7 s. The carrier hung up (1000) after 7.9 s. Both networks were clean.",
	}, Explain(r, []Record{r, usual, usual, usual, {}}).Lines())
	assert.NotContains(t, Explain(r, []Record{r, usual, usual}).Verdict, "usually", "two calls show no habit")
}

func TestVerdictSaysOnlyWhatTheRecordShows(t *testing.T) {
	for name, test := range map[string]struct {
		change     func(*Record)
		says, omit string
		failed     bool
	}{
		"a bot that listens": {func(*Record) {}, `^The bot spoke after 0.7 s. The carrier hung up \(1000\) after 7.9 s. Both networks were clean.$`, "silent", false},
		"no word from TCP":   {func(r *Record) { r.FleetRTTMS = nil }, "hung up", "network", false},
		"lost packets":       {func(r *Record) { r.CarrierRetransmits = new(int64(40)) }, "network to the carrier.*40", "clean", false},
		"a far fleet":        {func(r *Record) { r.FleetRTTMS = new(450.0) }, "round trip to fleet1 took 0.5 s", "clean", false},
		"a bot that does not read": {
			func(r *Record) { r.LongestGapInMS, r.StalledInMS = 5100, 5000 }, "bot stopped reading.* 5.0 s", "silent|clean", false},
		"a bot that leaves without a word": {
			func(r *Record) { r.EndedBy, r.FirstBotMessageMS = "fleet", nil }, "^The bot ended the call without speaking", "crash", true},
		"a bot's error": {
			func(r *Record) { r.EndedBy, r.CloseCode, r.CloseReason = "fleet", 1011, "no key" }, `^The bot closed with an error \(1011, "no key"\)`, "carrier", true},
		"a carrier that vanishes": {
			func(r *Record) { r.CloseCode, r.Reason = 1006, "carrier vanished" }, "^The carrier stopped answering", "clean|hung up", true},
		"a killed process": {
			func(r *Record) { r.EndedBy, r.Reason, r.FirstBotMessageMS = "ingress", ReasonKilled, nil }, "^Callgate was killed", "spoke|clean", true},
		"a first try that beats its hedge": {
			func(r *Record) {
				r.Attempts = append(r.Attempts, Attempt{Fleet: "fleet2", Result: attempt.Outrun, Hedge: true})
			}, "^fleet1 was slow to answer, and took the call.*fleet2 had not answered", "retry", false},
		"a second rescue that finds no fleet": {
			func(r *Record) {
				r.Attempts = Attempts{
					{Fleet: "a", Result: attempt.Dropped, Reason: "broke off"},
					{Fleet: "fleet1", Result: attempt.Dropped, Reason: "closed", Rescue: true},
					{Fleet: "c", Result: attempt.Errored, Status: 502, Rescue: true},
				}
			}, "a broke off, so .* to fleet1. After the rescue, fleet1 closed. The rescue failed: c answered 502", "502, so", true},
		"a call of the first release": {
			func(r *Record) { r.EndedBy, r.Reason, r.Attempts, r.FirstBotMessageMS = "", "", nil, nil }, "is live on fleet1.*older version", "spoke|silent", true},
		"a rescue as the last release recorded it": {
			func(r *Record) {
				r.Attempts = Attempts{{Fleet: "a", Result: attempt.Dropped}, {Fleet: "fleet1", Result: attempt.Accepted, Rescue: true, StartMS: 3019}}
				r.FirstBotMessageMS = new(int64(3040))
			}, "The bot spoke after 40 ms", "took 3", false},
		"a live call": {func(r *Record) { r.EndedBy, r.Reason, r.CloseCode = "", "", 0 }, "is live on fleet1", "hung up|error", true},
	} {
		r := ordinary()
		test.change(&r)
		e := Explain(r, nil)
		assert.Regexp(t, test.says, e.Verdict, name)
		assert.NotRegexp(t, test.omit, e.Verdict, name)
		assert.True(t, e.Live || r.Failed() == test.failed, name)
	}
}

func TestTimesAreReadAsAnOperatorWritesThem(t *testing.T) {
	now := time.Date(2026, 1, 31, 14, 0, 0, 0, time.FixedZone("", 3600))
	for text, ago := range map[string]time.Duration{
		"2h": 2 * time.Hour, "3d": 72 * time.Hour, "13:30": 30 * time.Minute, "15:00:00": 23 * time.Hour, "2026-01-31": 14 * time.Hour,
		"2026-01-31 13:00": time.Hour, "2026-01-31t12:00:00z": time.Hour, "2026-01-31T14:00:00 02:00": time.Hour,
	} {
		got, err := ParseTime(text, now)
		require.NoError(t, err, text)
		assert.Equal(t, ago, now.Sub(got), text)
	}
}

func TestBadQueryNamesWhatIsWrong(t *testing.T) {
	for query, want := range map[string]string{
		"limit=0": "limit is", "limit=1001": "limit is", "limit=ten": "limit is", "cursor=123": "cursor is", "cursor=c-000000000000001": "cursor is",
		"since=-2h": "since is", "until=soon": "until is", "since=2026-01-02&until=2026-01-01": "read as 2026-01-02T00:00:00", "outcome=good": "outcome is",
		"ended_by=bot": "ended_by is", "failed=maybe": "failed is", "flet=a": `"flet" is not a filter`, "bot=a&bot=b": "bot is given 2", "id=%zz": "URL-encoded",
	} {
		_, err := ParseQuery(query, time.Now())
		assert.ErrorContains(t, err, want, query)
	}
}
