package haproxy

import (
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/adminapi/admintest"
)

// pipeListener works under synctest's clock, which a real socket does not.
type pipeListener struct {
	net.Listener
	backlog  chan net.Conn
	failures int
}

func (l *pipeListener) Accept() (net.Conn, error) {
	if l.failures > 0 {
		l.failures--
		return nil, syscall.EMFILE
	}
	if conn, ok := <-l.backlog; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

// servePipes serves the socket until stop, after so many failures to accept.
func servePipes(t *testing.T, failures int) (dial func(line string) net.Conn, stop func()) {
	source, listener := admintest.Source(t), &pipeListener{backlog: make(chan net.Conn, 2*maxSocketSessions), failures: failures}
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { ServeSocket(ctx, listener, source) })
	stop = sync.OnceFunc(func() { close(listener.backlog); cancel(); serving.Wait() })
	t.Cleanup(stop)
	return func(line string) net.Conn {
		ours, theirs := net.Pipe()
		listener.backlog <- theirs
		if line != "" {
			go func() { _, _ = io.WriteString(ours, line) }()
		}
		return ours
	}, stop
}

func transcript(t *testing.T, conn net.Conn) string {
	text, err := io.ReadAll(conn)
	require.NoError(t, err)
	return string(text)
}

const weightReply = "1 (initial 1)\n\n"

func TestSocketOutlastsALackOfDescriptors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial, _ := servePipes(t, 2*maxSocketSessions)
		assert.Equal(t, weightReply, transcript(t, dial("get weight b/f\n")))
	})
}

func TestSocketEndsAnIdleSession(t *testing.T) {
	for line, idle := range map[string]time.Duration{
		"":                              socketIdle,
		"get weight b/f":                socketIdle,
		"prompt\n":                      socketIdle,
		"prompt; set timeout cli 60\n":  time.Minute,
		"prompt; set timeout cli 5m\n":  5 * time.Minute,
		"prompt; set timeout cli 30d\n": maxSocketIdle,
	} {
		synctest.Test(t, func(t *testing.T) {
			dial, _ := servePipes(t, 0)
			began := time.Now()
			assert.NotContains(t, transcript(t, dial(line)), weightReply, "half a line was run")
			assert.Equal(t, idle, time.Since(began), line)
		})
	}
}

func TestSocketClientsOverTheLimitWaitTheirTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial, _ := servePipes(t, 0)
		for range maxSocketSessions {
			dial("show stat; show stat\n") // and never read the replies
		}
		began := time.Now()
		assert.Equal(t, weightReply, transcript(t, dial("get weight b/f\n")))
		assert.Equal(t, socketIdle, time.Since(began))
	})
}

func TestSocketAnswersWhoeverConnectedBeforeItStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial, stop := servePipes(t, 0)
		late, idle := dial(""), dial("")
		synctest.Wait()
		go stop()
		synctest.Wait()
		began := time.Now()
		_, err := io.WriteString(late, "get weight b/f\n")
		require.NoError(t, err)
		assert.Equal(t, weightReply, transcript(t, late))
		assert.Empty(t, transcript(t, idle))
		assert.Equal(t, socketGrace, time.Since(began))
	})
}

func TestSocketRunsNothingOfALongLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dial, _ := servePipes(t, 0)
		reply := transcript(t, dial(strings.Repeat("get weight b/f;", maxSocketLine)+"\n"))
		assert.Equal(t, "The line is longer than 16384 bytes: send fewer commands at a time.\n\n", reply)
	})
}

func TestSocketSaysWhyAChangeWasRefused(t *testing.T) {
	s := session{server: &server{admintest.Source(t)}}
	assert.Contains(t, s.answer(strings.Fields("disable server b/f")), "an upgrade is under way")
	assert.Contains(t, s.answer(strings.Fields("set maxconn server b/f -1")), "maxconn is -1: expected 1 to")
	assert.Contains(t, s.answer(strings.Fields("set maxconn server b/f 5x")), `maxconn is "5x": expected 1 to`)
}

func TestLinesSplitIntoCommandsAndWords(t *testing.T) {
	for line, want := range map[string][][]string{
		"\n":             {nil},
		" a \t b\r\n":    {{"a", "b"}},
		"a;b c ; d;\n":   {{"a"}, {"b", "c"}, {"d"}},
		"a;;b":           {{"a"}, nil, {"b"}},
		`a\;b c\ d\\ e\`: {{"a;b", `c d\`, `e\`}},
	} {
		assert.Equal(t, want, splitCommands(line), line)
	}
}

func FuzzSocketCommands(f *testing.F) {
	for _, command := range Commands() {
		f.Add(command.Name + " b/f state drain\n")
	}
	f.Add("show stat -1 4 1 up; get weight #2/#1\r\n")
	f.Add(`set timeout cli 1d;set maxconn server b/f \;8`)
	srv := &server{admintest.Source(f)}
	escape := strings.NewReplacer(`\`, `\\`, ";", `\;`, " ", `\ `, "\t", "\\\t")

	f.Fuzz(func(t *testing.T, line string) {
		s := session{server: srv, idle: socketIdle}
		commands := splitCommands(line)
		var written strings.Builder
		for _, words := range commands {
			for _, word := range words {
				written.WriteString(escape.Replace(word) + " ")
			}
			written.WriteString(";")

			// A blank line ends a reply, so one inside would put a client out of step.
			reply := s.answer(words)
			require.NotContains(t, reply, "\n\n")
			require.True(t, reply == "" || strings.HasSuffix(reply, "\n"), reply)
			require.False(t, strings.ContainsFunc(reply, func(r rune) bool { return r != '\n' && unicode.IsControl(r) }), reply)
			require.True(t, s.idle >= time.Second && s.idle <= maxSocketIdle, s.idle)
		}
		require.Equal(t, commands, splitCommands(written.String()))
	})
}
