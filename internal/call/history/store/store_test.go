package store

import (
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/call/history"
	"callgate/internal/call/outcome"
)

func TestRecordComesBackAsItWent(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		s, full := open(t, empty), call(time.Now(), 1)
		full.CarrierCallID, full.CloseReason, full.Bot = "'); DROP TABLE calls;--\x00\x1b[2J", "=1+1", "007"
		bare := &history.Record{ID: "1e5", Started: full.Started.Add(time.Second), Attempts: history.Attempts{}}
		s.Refused(full, false)
		s.Refused(bare, true)
		s.close()

		s = open(t, empty)
		assert.Equal(t, []history.Record{*bare, *full}, s.all(history.Query{}))
		assert.Equal(t, []history.Record{*full}, s.all(history.Query{CarrierCallID: full.CarrierCallID}))
		assert.Empty(t, s.all(history.Query{Bot: "not UTF-8: \xff"}))
	})
}

func TestEveryMixOfFiltersSelectsWhatItSays(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		const count = 200
		s, epoch := open(t, empty), time.Now()
		s.fill(epoch, 0, count)
		model := call(epoch, 149)
		filters := []func(*history.Query, *history.Record) bool{
			func(q *history.Query, r *history.Record) bool { q.Fleet = model.Fleet; return r.Fleet == q.Fleet },
			func(q *history.Query, r *history.Record) bool { q.Bot = model.Bot; return r.Bot == q.Bot },
			func(q *history.Query, r *history.Record) bool { q.Carrier = "twilio"; return r.Carrier == q.Carrier },
			func(q *history.Query, r *history.Record) bool {
				q.Outcome = model.Outcome
				return r.Outcome == q.Outcome
			},
			func(q *history.Query, r *history.Record) bool {
				q.EndedBy = model.EndedBy
				return r.EndedBy == q.EndedBy
			},
			func(q *history.Query, r *history.Record) bool { q.Pool = model.Pool; return r.Pool == q.Pool },
			func(q *history.Query, r *history.Record) bool { q.Failed = true; return r.Failed() },
			func(q *history.Query, r *history.Record) bool { q.ID = model.ID; return r.ID == q.ID },
			func(q *history.Query, r *history.Record) bool {
				q.Since, q.Until = model.Started, call(epoch, 170).Started
				return !r.Started.Before(q.Since) && r.Started.Before(q.Until)
			},
		}
		for mix := range 1 << len(filters) {
			q, want := history.Query{Limit: 50}, []string(nil)
			for n := count - 1; n >= 0; n-- {
				r, passes := call(epoch, n), true
				for i, filter := range filters {
					passes = (mix&(1<<i) == 0 || filter(&q, r)) && passes
				}
				if passes {
					want = append(want, r.ID)
				}
			}
			require.Equal(t, want, ids(s.all(q)), "%+v", q)
		}
		assert.Len(t, s.all(history.Query{Since: time.Time{}.Add(1), Until: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}), count)
	})
}

func TestCallsOfOneNanosecondAreEachKeptOnce(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		s, now := open(t, empty), time.Now()
		for _, id := range []string{"a", "b", "c", "b"} {
			s.Refused(&history.Record{ID: id, Started: now}, false)
		}
		assert.Equal(t, []string{"c", "b", "a"}, ids(s.all(history.Query{Limit: 1})))
	})
}

func TestSeveralStoresWriteOneNewHistory(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		epoch := time.Now()
		var writing sync.WaitGroup
		for i := range 4 {
			s := open(t, empty)
			writing.Go(func() { s.fill(epoch, 150*i, 150*(i+1)) })
		}
		writing.Wait()
		assert.Len(t, open(t, empty).all(history.Query{}), 600)
	})
}

func TestLiveCallIsRecordedOnlyOnceItsProcessHasGone(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		epoch := time.Now()
		old := open(t, empty)
		old.Begin(liveCall(epoch, 1))
		finishing := old.Begin(liveCall(epoch, 2))
		old.fill(epoch, 0, 1)

		s := open(t, empty)
		assert.Len(t, s.all(history.Query{}), 1, "its process is running")
		finishing.End(call(epoch, 2))
		old.close()
		s.await("the live call is recorded", func() bool { return len(s.all(history.Query{})) == 3 })
		killed := s.all(history.Query{EndedBy: "ingress"})
		require.Len(t, killed, 1)
		assert.Equal(t, []string{call(epoch, 1).CarrierCallID, history.ReasonKilled}, []string{killed[0].CarrierCallID, killed[0].Reason})
		s.await("its lock file is gone", func() bool {
			left, _ := filepath.Glob(filepath.Join(filepath.Dir(empty.Path), "*.lock"))
			return len(left) == 0
		})
	})
}

func TestLiveCallIsSavedAgainOnceItsBotHasSpoken(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		epoch, saves := time.Now(), 0
		old := open(t, empty)
		old.Begin(func() history.Record {
			r := call(epoch, 1)
			if saves++; saves == 1 {
				r.FirstBotMessageMS = nil
			}
			return *r
		})
		<-old.opened
		db := connectTo(t, empty)
		require.Eventually(t, func() bool {
			var text string
			return db.QueryRow("SELECT record FROM live").Scan(&text) == nil && strings.Contains(text, `"first_bot_message_ms":800`)
		}, resaveAfter-time.Second, 10*time.Millisecond, "it is saved again before the usual time")
	})
}

func TestRecordsGoWhenTheyHaveBeenKeptLongEnough(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		empty.Keep = time.Hour
		s := open(t, empty)
		long := call(time.Now().Add(-3*time.Hour), 0)
		long.ID, long.DurationMS = "long", (150 * time.Minute).Milliseconds()
		s.Refused(long, false)
		s.fill(time.Now().Add(-2*time.Hour), 0, 600)
		s.await("only the call that ended lately is left", func() bool { return slices.Equal(ids(s.all(history.Query{})), []string{"long"}) })
	})
}

func TestPanicWhileWritingIsOnlyAFailedWrite(t *testing.T) {
	onBoth(t, func(t *testing.T, empty Options) {
		s, epoch := open(t, empty), time.Now()
		entry := s.Begin(func() history.Record { panic("boom") })
		s.awaitLog("internal error: boom")
		entry.End(call(epoch, 0))
		s.awaitLog("written again")
		s.fill(epoch, 1, 2)
		assert.Contains(t, ids(s.all(history.Query{})), call(epoch, 1).ID)
	})
}

func TestOnlyACallThatAwaitsItsBotsFirstWordIsSavedAgainSoon(t *testing.T) {
	assert.Equal(t, 2*time.Second, goodFor(&history.Record{Outcome: outcome.Connected, DurationMS: 4000}))
	assert.Equal(t, resaveAfter, goodFor(&history.Record{Outcome: outcome.Connected, DurationMS: 4000, FirstBotMessageMS: new(int64(900))}))
	assert.Equal(t, resaveAfter, goodFor(&history.Record{Outcome: outcome.Held, DurationMS: 4000}))
}
