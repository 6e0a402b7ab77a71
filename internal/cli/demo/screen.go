package demo

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"callgate/internal/printable"
)

const redrawInterval = 100 * time.Millisecond

// style is the parameter of an ANSI sequence that sets a text's look.
type style string

const (
	bold    style = "1"
	faint   style = "2"
	red     style = "31"
	green   style = "32"
	yellow  style = "33"
	magenta style = "35"
	cyan    style = "36"
)

// glyphs stand for a worker. They differ in shape, so colour is not needed.
type glyphs struct{ call, bypassed, free string }

// screen prints the story. On a terminal the board stays below it and moves; in a
// pipe it is printed at the height of each scene, and all is plain ASCII.
type screen struct {
	Options
	glyphs glyphs
	board  func() []row
	failed func(error)

	stop      chan struct{} // nil unless following
	following sync.WaitGroup

	mu    sync.Mutex
	begun bool
	drawn string // the board now at the foot of the terminal
}

func newScreen(opts Options, board func() []row, failed func(error)) *screen {
	s := &screen{Options: opts, glyphs: glyphs{"#", "+", "."}, board: board, failed: failed}
	if opts.Live {
		s.glyphs = glyphs{"●", "◆", "·"}
	}
	return s
}

func (s *screen) heading(text string) {
	if s.begun {
		s.print("\n")
	}
	s.begun = true
	s.print(s.paint(bold, text) + "\n")
}

func (s *screen) say(format string, args ...any) {
	s.print(strings.TrimRight("  "+fmt.Sprintf(format, args...), " ") + "\n")
}

func (s *screen) conclude(tone style, text string) { s.print("\n" + s.paint(tone, text) + "\n") }

func (s *screen) legend() {
	s.say("%s a call through the ingress   %s one that bypassed it   %s a free worker",
		s.paint(cyan, s.glyphs.call), s.paint(magenta, s.glyphs.bypassed), s.paint(faint, s.glyphs.free))
}

// snapshot prints the board where it cannot be watched.
func (s *screen) snapshot() {
	if !s.Live {
		s.print(s.render())
	}
}

// follow keeps the board up to date on a terminal, until close.
func (s *screen) follow() {
	if !s.Live {
		return
	}
	s.stop = make(chan struct{})
	s.following.Go(func() {
		tick := time.NewTicker(redrawInterval)
		defer tick.Stop()
		for {
			select {
			case <-tick.C:
				s.redraw("\n" + s.render())
			case <-s.stop:
				s.redraw("")
				return
			}
		}
	})
}

// close takes the board away.
func (s *screen) close() {
	if s.stop != nil {
		close(s.stop)
		s.following.Wait()
		s.stop = nil
	}
}

func (s *screen) render() string {
	var b strings.Builder
	for _, r := range s.board() {
		fmt.Fprintf(&b, "    %s  %s%s%s%*s  %8s  %s\n", r.name,
			s.paint(cyan, strings.Repeat(s.glyphs.call, r.calls)),
			s.paint(magenta, strings.Repeat(s.glyphs.bypassed, r.bypassed)),
			s.paint(faint, strings.Repeat(s.glyphs.free, r.free)),
			max(workers-r.calls-r.bypassed-r.free, 0), "",
			printable.Count(r.calls, "call"), s.paint(r.tone, r.condition))
	}
	return b.String()
}

func (s *screen) paint(look style, text string) string {
	if !s.Colour {
		return text
	}
	return "\x1b[" + string(look) + "m" + text + "\x1b[0m"
}

func (s *screen) print(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writeLocked(text, s.drawn)
}

func (s *screen) redraw(board string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if board != s.drawn {
		s.writeLocked("", board)
	}
}

// writeLocked replaces the board with text and a new board, in one write so that nothing flickers.
func (s *screen) writeLocked(text, board string) {
	if s.drawn != "" {
		text = fmt.Sprintf("\x1b[%dF\x1b[J%s", strings.Count(s.drawn, "\n"), text)
	}
	s.drawn = board
	if board != "" {
		// A row that wrapped would throw out the count of lines to go up.
		text += "\x1b[?7l" + board + "\x1b[?7h"
	}
	if _, err := io.WriteString(s.Out, text); err != nil {
		s.failed(err)
	}
}
