package fleetsim

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gorilla/websocket"
)

const (
	maxBody    = 2 << 20 // room for what a proxy adds to its own limit of 1 MiB
	maxMessage = 4 << 20
)

// reply is the body of every answer that is not a health report.
type reply struct {
	Status string `json:"status,omitempty"`
	Worker string `json:"worker_id,omitempty"`
	Error  string `json:"error,omitempty"`
}

// serveHTTP routes by hand: ServeMux would clean paths and redirect.
func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		writeJSON(w, http.StatusRequestEntityTooLarge, reply{Error: "body_too_large"})
		return
	}
	if s.opts.Observe != nil {
		s.opts.Observe(r, body)
	}
	switch path := r.URL.Path; {
	case path == "/health":
		s.serveWorkerHealth(w, r)
	case path == "/health/fleet" && !s.lone:
		s.serveFleetHealth(w, r)
	case strings.HasPrefix(path+"/", "/ws/"), strings.HasPrefix(path+"/", "/exotel/"):
		s.serveCall(w, r)
	case r.Method == http.MethodPost && takesWorker(path):
		s.servePost(w, r)
	case r.Method == http.MethodPut && path == "/fault":
		s.serveFault(w, body)
	default:
		writeJSON(w, http.StatusNotFound, reply{Error: "not_found"})
	}
}

func takesWorker(path string) bool {
	switch path {
	case "/attach", "/livekit/dialout", "/livekit/widget", "/livekit/dispatch":
		return true
	}
	return false
}

// servePost answers at once and leaves the worker busy.
func (s *Server) servePost(w http.ResponseWriter, r *http.Request) {
	s.countPost(r.URL.Path)
	fault := s.faultFor(r)
	if fault.turnAway(w, r) {
		return
	}
	j := s.admit(false)
	if j == nil {
		refuse(w)
		return
	}
	fault.delay(r) // the work starts even if its sender has left
	if s.opts.PostHold > 0 {
		time.AfterFunc(s.opts.PostHold, func() { s.end(j) })
	}
	writeJSON(w, http.StatusOK, reply{Status: "ok", Worker: strconv.Itoa(s.opts.ID + j.worker)})
}

// serveCall frees the worker before it sends a close frame or closes the
// connection, so a peer that has seen the end can count on the worker.
func (s *Server) serveCall(w http.ResponseWriter, r *http.Request) {
	if !websocket.IsWebSocketUpgrade(r) {
		writeJSON(w, http.StatusUpgradeRequired, reply{Error: "upgrade_required"})
		return
	}
	fault := s.faultFor(r)
	if fault.turnAway(w, r) {
		return
	}
	j := s.admit(true)
	if j == nil {
		refuse(w)
		return
	}
	if !fault.delay(r) {
		s.end(j)
		return
	}
	upgrader := websocket.Upgrader{
		Subprotocols: websocket.Subprotocols(r),
		CheckOrigin:  func(*http.Request) bool { return true },
	}
	ws, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		s.end(j)
		return
	}
	answerClose := ws.CloseHandler()
	ws.SetCloseHandler(func(code int, text string) error {
		s.end(j)
		return answerClose(code, text)
	})
	// A goroutine of its own lets go of the request and of the handshake's stack.
	go func() {
		ws.SetReadLimit(maxMessage)
		switch {
		case fault.endsCalls():
			s.failCall(ws, j, fault)
		case fault.Mute, s.opts.Silent:
			ignore(ws)
		case s.opts.Talk:
			talk(ws, cmp.Or(s.opts.ReplyAfter, DefaultReplyAfter))
		default:
			echo(ws)
		}
		s.end(j)
		_ = ws.Close()
	}()
}

// ignore reads until the call ends.
func ignore(ws *websocket.Conn) {
	for {
		if _, _, err := ws.NextReader(); err != nil {
			return
		}
	}
}

// echo sends every message back until the call ends.
func echo(ws *websocket.Conn) {
	var message bytes.Buffer
	for {
		kind, r, err := ws.NextReader()
		if err != nil {
			return
		}
		message.Reset()
		if _, err := message.ReadFrom(r); err != nil {
			return
		}
		if ws.WriteMessage(kind, message.Bytes()) != nil {
			return
		}
	}
}

func refuse(w http.ResponseWriter) {
	writeJSON(w, http.StatusTooManyRequests, reply{Error: "at_capacity"})
}

func writeJSON[T reply | fleetReport | workerReport](w http.ResponseWriter, status int, body T) {
	data, _ := json.Marshal(body) // strings and ints cannot fail
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(data)))
	w.WriteHeader(status)
	_, _ = w.Write(data)
}
