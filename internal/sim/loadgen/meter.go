package loadgen

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"sync"
	"syscall"
	"time"

	"github.com/gorilla/websocket"
)

// The other end chooses some of the words in a reason, so reasons are bounded.
const (
	maxReasons   = 32
	maxReasonLen = 200
)

// Progress is the counters of a run.
type Progress struct {
	Placed    int `json:"placed"`
	Answered  int `json:"answered"`  // got a 101
	Failed    int `json:"failed"`    // got another status, or none
	Abandoned int `json:"abandoned"` // were still being set up when the run was interrupted
	Live      int `json:"live"`
	PeakLive  int `json:"peak_live"`
	Completed int `json:"completed"` // lasted until we hung up
	Cut       int `json:"cut"`

	FramesSent    int64 `json:"frames_sent"`
	FramesEchoed  int64 `json:"frames_echoed"`
	FramesCorrupt int64 `json:"frames_corrupt"` // in calls that are over
	OtherMessages int64 `json:"other_messages"` // received, but no echo of a frame
}

// Meter gathers the figures of a run. It is safe for concurrent use.
type Meter struct {
	began time.Time

	mu                    sync.Mutex
	progress              Progress
	lost                  int64
	statuses              map[int]int
	failures, cuts        map[string]int
	setup, roundTrip, lag timings
	talk                  talkTally
}

// NewMeter returns a meter for [Options].
func NewMeter() *Meter {
	return &Meter{
		began:     time.Now(),
		statuses:  map[int]int{},
		failures:  map[string]int{},
		cuts:      map[string]int{},
		setup:     newTimings(),
		roundTrip: newTimings(),
		lag:       newTimings(),
		talk:      talkTally{firstSound: newTimings(), reply: newTimings()},
	}
}

// Progress returns the counters as they stand.
func (m *Meter) Progress() Progress {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.progress
}

// ResetTimings forgets the frames timed so far, which leaves a warm-up out of
// the round trip and the lag. The counters go on.
func (m *Meter) ResetTimings() {
	m.update(func() {
		m.roundTrip.Reset()
		m.lag.Reset()
	})
}

// Report returns the figures as they stand.
func (m *Meter) Report() Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := Report{
		Progress:   m.progress,
		Seconds:    time.Since(m.began).Seconds(),
		Statuses:   maps.Clone(m.statuses),
		Failures:   maps.Clone(m.failures),
		CutReasons: maps.Clone(m.cuts),
		Setup:      m.setup.summary(),
		RoundTrip:  m.roundTrip.summary(),
		Lag:        m.lag.summary(),
		Talk:       m.talk.report(),
	}
	if r.FramesEchoed+r.FramesCorrupt > 0 {
		r.FramesLost = new(m.lost)
	}
	allowed := maxLag
	if r.Talk != nil {
		allowed = maxTalkLag
	}
	r.FellBehind = r.Lag != nil && r.Lag.P99 > toMillis(allowed)
	r.Notes = r.notes()
	return r
}

// update does nothing on a nil meter, which is what a lone call has.
func (m *Meter) update(change func()) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *Meter) callPlaced()            { m.update(func() { m.progress.Placed++ }) }
func (m *Meter) callAbandoned()         { m.update(func() { m.progress.Abandoned++ }) }
func (m *Meter) frameSent()             { m.update(func() { m.progress.FramesSent++ }) }
func (m *Meter) otherMessage()          { m.update(func() { m.progress.OtherMessages++ }) }
func (m *Meter) lagged(d time.Duration) { m.update(func() { m.lag.record(d) }) }

func (m *Meter) frameEchoed(roundTrip time.Duration, timed bool) {
	m.update(func() {
		m.progress.FramesEchoed++
		if timed {
			m.roundTrip.record(roundTrip)
		}
	})
}

func (m *Meter) callAnswered(setup time.Duration) {
	m.update(func() {
		m.statuses[http.StatusSwitchingProtocols]++
		m.setup.record(setup)
		m.progress.Answered++
		m.progress.Live++
		m.progress.PeakLive = max(m.progress.PeakLive, m.progress.Live)
	})
}

func (m *Meter) callFailed(err error) {
	m.update(func() {
		m.progress.Failed++
		if refused, ok := errors.AsType[*RefusedError](err); ok {
			m.statuses[refused.Status]++
		} else {
			countReason(m.failures, err)
		}
	})
}

func (m *Meter) callEnded(r Result) {
	m.update(func() {
		m.progress.Live--
		m.progress.FramesCorrupt += r.Corrupt
		m.lost += r.Lost()
		if r.Talk != nil {
			m.talk.add(r.Talk)
		}
		if r.Cut == nil {
			m.progress.Completed++
		} else {
			m.progress.Cut++
			countReason(m.cuts, r.Cut)
		}
	})
}

func countReason(counts map[string]int, err error) {
	why := fmt.Sprintf("%.*s", maxReasonLen, reason(err))
	if counts[why] == 0 && len(counts) >= maxReasons {
		why = "other"
	}
	counts[why]++
}

// reason words an error without its port numbers, so that like ones add up.
func reason(err error) string {
	if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
		if closed.Code == websocket.CloseAbnormalClosure {
			return "connection closed"
		}
		return fmt.Sprintf("the other end hung up with code %d", closed.Code)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return "connection closed"
	}
	if errors.Is(err, syscall.EMFILE) {
		return "the generator is out of descriptors: raise ulimit -n, or use several processes"
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return err.Error() + " (see --ca and --server-name)"
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		return "cannot resolve " + dns.Name
	}
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return "timed out"
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	return err.Error()
}
