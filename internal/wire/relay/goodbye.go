package relay

import (
	"time"

	"callgate/internal/wire/wsframe"
)

// Close ends the call. Each side gets the rest of the frame that it is receiving,
// then a close frame with code 1001 and the reason, and at most a second to leave.
func (t *Tunnel) Close(reason string) { t.CloseWith(wsframe.GoingAway, reason) }

// CloseWith is Close with another code.
func (t *Tunnel) CloseWith(code int, reason string) {
	goodbye := Ending{EndedBy: ByIngress, CloseCode: code, CloseReason: reason, Reason: reason}
	t.mu.Lock()
	first := !t.over && t.goodbye.Load() == nil
	if first {
		t.recordLocked(goodbye)
		t.goodbye.Store(&goodbye)
		t.timers.goodbye = time.AfterFunc(t.relay.grace, t.pump.close)
	}
	t.mu.Unlock()
	if first {
		t.pump.wake()
	}
}

// sayGoodbye passes on p up to the end of the frame in progress, and puts a close
// frame there. A stream that is lost has no such place, and just ends.
func (t *Tunnel) sayGoodbye(from Side, p []byte, goodbye *Ending, now time.Duration) ([]byte, step) {
	f := &t.flows[from]
	var out []byte
	if from == Fleet && t.rescue != nil {
		out = t.rescue.screen.take()
	}
	for len(p) > 0 && f.frames.InFrame() {
		n := t.follow(from, p, now).Size
		out, p = append(out, p[:n]...), p[n:]
	}
	if from == Carrier && t.filtering.Load() {
		t.mu.Lock()
		out = t.filterLocked(out, now)
		t.mu.Unlock()
	}
	if f.frames.InFrame() {
		return out, carryOn
	}
	f.cut = true
	if !f.closed && !f.frames.Lost() {
		out = wsframe.AppendClose(out, goodbye.CloseCode, goodbye.CloseReason, from == Carrier)
	}
	return out, endOutput
}
