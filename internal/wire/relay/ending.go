package relay

import (
	"errors"
	"io"
	"syscall"
	"time"

	"callgate/internal/wire/wsframe"
)

// ended is a call's ending, and each side's longest gap until then.
type ended struct {
	Ending
	gaps [2]time.Duration
}

// yieldsTo reports whether later is the close frame of a side whose end a failed
// write had told of first.
func (e *ended) yieldsTo(later Ending) bool {
	return later.EndedBy == e.EndedBy && e.EndedBy != ByIngress &&
		e.CloseCode == wsframe.Abnormal && later.CloseCode != wsframe.Abnormal
}

// brokenOff is the ending of a side that sent no close frame.
func brokenOff(side Side, err error) Ending {
	return Ending{EndedBy: side.party(), CloseCode: wsframe.Abnormal, Reason: brokenOffReason(side.party(), err)}
}

func brokenOffReason(p Party, err error) string { return string(p) + " " + describe(err) }

func describe(err error) string {
	switch {
	case errors.Is(err, io.EOF):
		return "closed"
	case errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE), errors.Is(err, io.ErrUnexpectedEOF):
		return "broke off"
	case errors.Is(err, syscall.ETIMEDOUT), errors.Is(err, syscall.EHOSTUNREACH):
		return "vanished"
	default:
		return "failed: " + err.Error()
	}
}

// ourFault is the ending of a call that cannot be given close frames.
func ourFault(reason string) Ending {
	return Ending{EndedBy: ByIngress, CloseCode: wsframe.Abnormal, Reason: reason}
}

// closeFrame takes note of a side's first close frame.
func (t *Tunnel) closeFrame(from Side, payload []byte) {
	ending := Ending{EndedBy: from.party(), Reason: from.String() + " closed"}
	ending.CloseCode, ending.CloseReason = wsframe.ParseClose(payload)
	if from == Carrier || !worthRescue(ending.CloseCode) || !t.holdBack(ending) {
		t.record(ending)
	}
}

func (t *Tunnel) record(ending Ending) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recordLocked(ending)
}

// recordLocked keeps the first ending that it is given.
func (t *Tunnel) recordLocked(ending Ending) {
	now := t.relay.now()
	ending.EndedAfter = now - t.started
	if t.searchingLocked() && !t.rescue.held && ending.EndedBy != ByIngress {
		ending = t.rescue.failure // which came first
	}
	t.stopRescueLocked()

	if t.ended == nil || t.ended.yieldsTo(ending) {
		t.ended = &ended{ending, [2]time.Duration{t.longestGap(Carrier, now), t.longestGap(Fleet, now)}}
	}
	t.reportLocked(ending, now)
}
