// Package haproxy answers the tools that were written for HAProxy: its runtime socket,
// and the CSV of its stats page.
package haproxy

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"callgate/internal/adminapi"
)

// The limits of the socket.
const (
	maxSocketSessions = 64
	maxSocketLine     = 16 << 10
	socketIdle        = 10 * time.Second // as HAProxy's "stats timeout"
	maxSocketIdle     = time.Hour

	// socketGrace is how long a session may go on once the process lets go of the
	// socket: a client that has just connected has yet to send its line.
	socketGrace       = time.Second
	socketAcceptPause = 50 * time.Millisecond
)

type server struct{ *adminapi.Source }

// ServeSocket answers HAProxy's commands on listener until that is closed. Once ctx
// is done, each session ends after the commands that it has been sent, and
// ServeSocket returns when they all have.
func ServeSocket(ctx context.Context, listener net.Listener, source *adminapi.Source) {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	open := make(chan struct{}, maxSocketSessions)
	for {
		// Clients over the limit wait in the kernel's backlog, so a burst is served, not refused.
		select {
		case open <- struct{}{}:
		case <-ctx.Done():
			return
		}
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // such as a lack of descriptors, which passes
			source.Metrics.AcceptErrors.Inc()
			<-open
			time.Sleep(socketAcceptPause)
			continue
		}
		sessions.Go(func() {
			defer func() { <-open }()
			(&session{server: &server{source}, conn: conn, idle: socketIdle}).serve(ctx)
		})
	}
}

// session is one connection to the socket.
type session struct {
	*server
	conn net.Conn

	// Set by commands.
	idle        time.Duration
	interactive bool
	over        bool
}

// serve closes the connection when it returns.
func (s *session) serve(ctx context.Context) {
	defer s.conn.Close()
	defer context.AfterFunc(ctx, func() {
		time.AfterFunc(socketGrace, func() { _ = s.conn.Close() })
	})()

	lines := bufio.NewReaderSize(s.conn, maxSocketLine)
	for !s.over {
		_ = s.conn.SetReadDeadline(time.Now().Add(s.idle))
		line, err := lines.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			s.refuseLongLine()
			return
		}
		// The last line needs no newline, but one that a timeout cut short is no command.
		if isLastLine := errors.Is(err, io.EOF) && len(line) > 0; err != nil && !isLastLine {
			return
		}
		s.execute(string(line))
		if !s.interactive && lines.Buffered() == 0 {
			return
		}
	}
}

func (s *session) execute(line string) {
	for _, words := range splitCommands(line) {
		reply := s.answer(words)
		if s.over {
			return
		}
		reply += "\n"
		if s.interactive {
			reply += "> "
		}
		s.send(reply)
	}
}

// send ignores a client that has left, since a script need not wait for replies to
// have all its commands run. One that stays and does not read ends its session.
func (s *session) send(reply string) {
	_ = s.conn.SetWriteDeadline(time.Now().Add(s.idle))
	_, err := io.WriteString(s.conn, reply)
	var failure net.Error
	timedOut := errors.As(err, &failure) && failure.Timeout()
	s.over = timedOut || errors.Is(err, net.ErrClosed)
}

// refuseLongLine reads on for a moment, as closing on unread bytes could lose the reply.
func (s *session) refuseLongLine() {
	s.send(fmt.Sprintf("The line is longer than %d bytes: send fewer commands at a time.\n\n", maxSocketLine))
	_ = s.conn.SetReadDeadline(time.Now().Add(socketGrace))
	_, _ = io.Copy(io.Discard, s.conn)
}
