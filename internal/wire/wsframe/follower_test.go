package wsframe

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"callgate/test/testenv"
	"callgate/test/testenv/wspeer"
)

func TestMain(m *testing.M) {
	testenv.SeedProperties()
	os.Exit(m.Run())
}

// message is a whole message or control frame.
type message struct {
	Opcode  Opcode
	Encoded bool
	Payload string // empty if it is encoded
}

func closeMessage(code int, reason string) message {
	return message{Opcode: Close, Payload: fmt.Sprint(code, " ", reason)}
}

// follow returns the messages of a stream that comes in reads of the given sizes, over and over.
func follow(t require.TestingT, stream []byte, sizes []int) (messages []message, f Follower) {
	before := bytes.Clone(stream)
	unfinished := map[Opcode][]byte{}
	for i, rest := 0, stream; len(rest) > 0; i++ {
		read := rest[:min(sizes[i%len(sizes)], len(rest))]
		for rest = rest[len(read):]; len(read) > 0; {
			piece := f.Next(read)
			if read = read[piece.Size:]; piece.Opcode == Unknown {
				continue
			}
			payload, begun := unfinished[piece.Opcode]
			if begun == piece.Begins {
				require.FailNow(t, "a message must begin exactly once")
			}
			if unfinished[piece.Opcode] = piece.AppendPayload(payload, math.MaxInt); piece.Ends {
				messages = append(messages, messageOf(piece, unfinished[piece.Opcode]))
				delete(unfinished, piece.Opcode)
			}
		}
	}
	require.True(t, bytes.Equal(before, stream), "the stream is unchanged")
	return messages, f
}

func messageOf(last Piece, payload []byte) message {
	switch {
	case last.Encoded && last.Opcode.IsData():
		return message{Opcode: last.Opcode, Encoded: true}
	case last.Opcode == Close:
		return closeMessage(ParseClose(payload))
	default:
		return message{Opcode: last.Opcode, Payload: string(payload)}
	}
}

// readWithLibrary returns the messages that gorilla finds, up to a close frame or a mistake.
func readWithLibrary(t require.TestingT, stream []byte, masked bool) (messages []message) {
	reader := wspeer.New(t, struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(stream), io.Discard}, !masked, 0)
	note := func(opcode Opcode) func(string) error {
		return func(payload string) error {
			messages = append(messages, message{Opcode: opcode, Payload: payload})
			return nil
		}
	}
	reader.SetPingHandler(note(Ping))
	reader.SetPongHandler(note(Pong))
	for {
		kind, payload, err := reader.ReadMessage()
		if closed, ok := errors.AsType[*websocket.CloseError](err); ok && closed.Code != Abnormal {
			return append(messages, closeMessage(closed.Code, closed.Text))
		} else if err != nil {
			return messages
		}
		messages = append(messages, message{Opcode: Opcode(kind), Payload: string(payload)})
	}
}

// drawStream has gorilla write messages of every kind, with control frames among their fragments.
func drawStream(t *rapid.T, masked bool) (stream []byte, compressed []bool) {
	var written bytes.Buffer
	writer := wspeer.New(t, &written, masked, rapid.SampledFrom([]int{130, 4000, 100_000}).Draw(t, "fragment"))
	random := rand.NewChaCha8([32]byte{})
	noise := func(size *rapid.Generator[int]) []byte {
		p := make([]byte, size.Draw(t, "size"))
		_, _ = random.Read(p)
		return p
	}
	size := rapid.OneOf(rapid.IntRange(0, 300), rapid.IntRange(124, 128), rapid.IntRange(65_534, 65_537))
	for range rapid.IntRange(0, 6).Draw(t, "messages") {
		compressed = append(compressed, rapid.Bool().Draw(t, "compressed"))
		writer.EnableWriteCompression(compressed[len(compressed)-1])
		w, err := writer.NextWriter(rapid.IntRange(int(Text), int(Binary)).Draw(t, "kind"))
		require.NoError(t, err)
		for range rapid.IntRange(0, 3).Draw(t, "writes") {
			_, err = w.Write(noise(size))
			require.NoError(t, err)
			if control := rapid.IntRange(int(Ping), int(Pong)+2).Draw(t, "control"); control <= int(Pong) {
				require.NoError(t, writer.WriteControl(control, noise(rapid.IntRange(0, 125)), time.Time{}))
			}
		}
		require.NoError(t, w.Close())
	}
	code := rapid.SampledFrom([]int{1000, 1001, NoStatus, 1011, 4999}).Draw(t, "code")
	goodbye := websocket.FormatCloseMessage(code, rapid.StringN(0, 30, 123).Draw(t, "reason"))
	require.NoError(t, writer.WriteControl(int(Close), goodbye, time.Time{}))
	return written.Bytes(), compressed
}

func TestFollowerAgreesWithALibraryWhereverTheStreamIsCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		masked := rapid.Bool().Draw(t, "masked")
		stream, compressed := drawStream(t, masked)
		want := readWithLibrary(t, stream, masked)
		for i := range want {
			if want[i].Opcode.IsData() {
				if compressed[0] {
					want[i].Encoded, want[i].Payload = true, ""
				}
				compressed = compressed[1:]
			}
		}
		require.Equal(t, Close, want[len(want)-1].Opcode, "the library read it all")

		sizes := rapid.SliceOfN(rapid.OneOf(rapid.IntRange(1, 15), rapid.IntRange(1, 70_000)), 1, 20).Draw(t, "reads")
		got, f := follow(t, stream, sizes)
		require.True(t, slices.Equal(want, got), "%.40v\nis not\n%.40v", got, want)
		require.False(t, f.InFrame() || f.Lost())
	})
}

// FuzzFollower holds that reads of any size give one result, which begins with
// what the library could read.
func FuzzFollower(f *testing.F) {
	f.Add([]byte("\x01\x03Hel\x89\x00\x80\x02lo\x88\x02\x03\xe8"), uint8(0))
	f.Add([]byte("\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58"), uint8(2))
	f.Add([]byte("\x82\x7e\x00\x01a\x82\x7f\x00\x00\x00\x00\x00\x00\x00\x01b"), uint8(4))
	f.Add([]byte("HTTP/1.1 500 Internal Server Error\r\n"), uint8(9))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		whole, wholeEnd := follow(t, stream, []int{len(stream)})
		cut, cutEnd := follow(t, stream, []int{int(size) + 1})
		require.Equal(t, whole, cut)
		require.Equal(t, wholeEnd, cutEnd)

		for i, want := range readWithLibrary(t, stream, len(stream) > 1 && stream[1]&maskedBit != 0) {
			// The library inflates, and may finish a compressed message before its frames do.
			if wholeEnd.message&reservedBits != 0 && i >= len(whole) || slices.ContainsFunc(whole, func(m message) bool { return m.Encoded }) {
				return
			}
			require.Greater(t, len(whole), i)
			require.Equal(t, want, whole[i])
		}
	})
}

func TestNonsenseLosesTheStreamForGood(t *testing.T) {
	for name, nonsense := range map[string]string{
		"a reserved opcode":          "\x83\x00",
		"a reserved control opcode":  "\x8b\x00",
		"a continuation of nothing":  "\x80\x00",
		"a message within a message": "\x01\x00\x81\x00",
		"a fragment of a ping":       "\x09\x00",
		"a long close frame":         "\x88\x7e\x00\x7e",
		"a length of 64 bits":        "\x82\x7f\x80\x00\x00\x00\x00\x00\x00\x00",
	} {
		t.Run(name, func(t *testing.T) {
			got, f := follow(t, []byte("\x81\x02hi"+nonsense+"\x81\x02hi"), []int{1})
			assert.Equal(t, []message{{Opcode: Text, Payload: "hi"}}, got)
			assert.True(t, f.Lost())
			assert.False(t, f.InFrame())
		})
	}
}

func TestOurCloseFrameIsOneThatTheLibraryReads(t *testing.T) {
	for _, masked := range []bool{false, true} {
		frame := AppendClose(nil, PolicyViolation, strings.Repeat("é", 100), masked)
		assert.Equal(t, []message{closeMessage(1008, strings.Repeat("é", 61))}, readWithLibrary(t, frame, masked))
	}
}

// audio returns a masked frame with 20 ms of a call, as a carrier sends it.
func audio() []byte { return append([]byte("\x81\xfe\x02\x28mask"), make([]byte, 0x228)...) }

func TestFollowingAllocatesNothing(t *testing.T) {
	var f Follower
	frame := audio()
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		f.Next(frame[:3])
		f.Next(frame[3:])
	}))
	assert.False(t, f.InFrame() || f.Lost())
}

func BenchmarkFollow(b *testing.B) {
	var f Follower
	for frame := audio(); b.Loop(); {
		f.Next(frame)
	}
}
