package fleetsim

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gorilla/websocket"
)

// closeWait is how long a failing call waits for the answer to its close frame.
const closeWait = time.Second

// Fault is a way to fail calls while the health reports stay good. The zero
// value is no fault. Status, Delay and Hang apply to POSTs too.
type Fault struct {
	// Status is the answer to every request for a worker.
	Status int
	// Delay is how long a request holds its worker before it is answered.
	Delay time.Duration
	// Hang leaves a request unanswered until its sender gives up. It takes no worker.
	Hang bool

	// Mute accepts a call and then sends nothing, as a bot does whose key is refused.
	Mute bool
	// Drop accepts a call and then ends the connection with no close frame.
	Drop bool
	// CloseCode accepts a call and then closes it with this code.
	CloseCode int
	// After is how long a call lasts before it is dropped or closed. It is mute until then.
	After time.Duration
	// ErrorMessage sends {"event":"error"} just before that end.
	ErrorMessage bool

	// Path limits the fault to the paths that start with it, such as one bot's.
	Path string
}

// FaultForms lists what ParseFault reads.
const FaultForms = "none, status=CODE, mute, drop, close=CODE, error, after=DURATION, slow=DURATION or hang"

// ParseFault reads one of [FaultForms], or several with commas between them.
func ParseFault(text string) (f Fault, err error) {
	for part := range strings.SplitSeq(strings.ToLower(text), ",") {
		if err := f.add(strings.TrimSpace(part)); err != nil {
			return Fault{}, err
		}
	}
	if f.ErrorMessage && !f.endsCalls() {
		f.CloseCode = websocket.CloseInternalServerErr
	}
	if f.After > 0 && !f.endsCalls() {
		return Fault{}, errors.New("after needs drop, close or error: write it as close=1011,after=2s")
	}
	return f, nil
}

func (f *Fault) add(part string) (err error) {
	name, value, _ := strings.Cut(part, "=")
	switch {
	case part == "none":
	case part == "mute":
		f.Mute = true
	case part == "drop":
		f.Drop = true
	case part == "error":
		f.ErrorMessage = true
	case part == "hang":
		f.Hang = true
	case name == "status":
		f.Status, err = parseCode(name, value, 200, 599)
	case name == "close":
		f.CloseCode, err = parseCode(name, value, 1000, 4999)
	case name == "slow":
		f.Delay, err = parseWait(name, value)
	case name == "after":
		f.After, err = parseWait(name, value)
	default:
		err = fmt.Errorf("%.40q is not a fault: give %s", part, FaultForms)
	}
	return err
}

func parseWait(name, value string) (time.Duration, error) {
	wait, err := time.ParseDuration(value)
	if err != nil || wait <= 0 {
		return 0, fmt.Errorf("%s is %.40q: give a duration such as 3s", name, value)
	}
	return wait, nil
}

func parseCode(name, value string, low, high int) (int, error) {
	code, err := strconv.Atoi(value)
	if err != nil || code < low || code > high {
		return 0, fmt.Errorf("%s is %.40q: give a code from %d to %d", name, value, low, high)
	}
	return code, nil
}

// SetFault makes the requests that come from now on fail in this way. Calls in
// progress go on.
func (s *Server) SetFault(f Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = f
}

// Mend ends the fault.
func (s *Server) Mend() { s.SetFault(Fault{}) }

// faultFor returns the fault that a request meets, and counts it.
func (s *Server) faultFor(r *http.Request) Fault {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fault == (Fault{}) || !strings.HasPrefix(r.URL.Path, s.fault.Path) {
		return Fault{}
	}
	s.counters.Faulted++
	return s.fault
}

// serveFault sets the fault from outside the process.
func (s *Server) serveFault(w http.ResponseWriter, body []byte) {
	fault, err := ParseFault(string(body))
	if err != nil {
		writeJSON(w, http.StatusBadRequest, reply{Error: err.Error()})
		return
	}
	s.SetFault(fault)
	writeJSON(w, http.StatusOK, reply{Status: "ok"})
}

// turnAway reports whether the fault has dealt with the request, before any
// worker is taken.
func (f Fault) turnAway(w http.ResponseWriter, r *http.Request) bool {
	switch {
	case f.Hang:
		<-r.Context().Done()
		panic(http.ErrAbortHandler) // returning would answer 200
	case f.Status == http.StatusTooManyRequests:
		refuse(w)
	case f.Status != 0:
		writeJSON(w, f.Status, reply{Error: "simulated_fault"})
	}
	return f.Status != 0
}

// delay reports whether the sender still waits once the fault's delay is over.
func (f Fault) delay(r *http.Request) bool { return f.Delay == 0 || sleep(r.Context(), f.Delay) }

func (f Fault) endsCalls() bool { return f.Drop || f.CloseCode != 0 }

// failCall plays a call that the fault ends. The caller closes the connection.
func (s *Server) failCall(ws *websocket.Conn, j *job, f Fault) {
	timer := time.AfterFunc(f.After, func() {
		s.end(j)
		if f.ErrorMessage {
			_ = ws.WriteMessage(websocket.TextMessage, []byte(`{"event":"error"}`))
		}
		if f.CloseCode != 0 {
			frame := websocket.FormatCloseMessage(f.CloseCode, "simulated fault")
			_ = ws.WriteControl(websocket.CloseMessage, frame, time.Now().Add(closeWait))
			// Closing with bytes unread would reset the connection, and could lose the frame.
			_ = ws.NetConn().SetReadDeadline(time.Now().Add(closeWait))
			return
		}
		_ = ws.Close()
	})
	defer timer.Stop()
	ignore(ws)
}
