package fleetsim

import (
	"slices"
	"time"

	"github.com/gorilla/websocket"

	"callgate/internal/audio"
	"callgate/internal/carrier"
)

// DefaultReplyAfter is about as long as a good bot takes to reply.
const DefaultReplyAfter = 800 * time.Millisecond

// talk greets once the carrier has started its stream, and replies whenever the caller
// has made a sound and then none for replyAfter.
func talk(ws *websocket.Conn, replyAfter time.Duration) {
	var stream carrier.Stream
	for !stream.Audible() {
		_, message, err := ws.ReadMessage()
		if err != nil {
			return
		}
		stream, _ = carrier.Recognise(message)
	}

	ended := make(chan struct{})
	defer close(ended)
	reply := time.NewTimer(replyAfter)
	reply.Stop()
	go func() {
		for say(ws, stream) == nil {
			select {
			case <-reply.C:
			case <-ended:
				return
			}
		}
	}()
	for {
		_, message, err := ws.ReadMessage()
		if err != nil {
			return
		}
		_, payload := stream.Carrier.ReadSent(message)
		if _, speaks := stream.Format.FirstSound(payload); speaks {
			reply.Reset(replyAfter)
		}
	}
}

// say sends a whole utterance at once, as real bots send audio faster than it plays.
func say(ws *websocket.Conn, stream carrier.Stream) error {
	var message []byte
	for chunk := range slices.Chunk(audio.Voice().In(stream.Format), stream.ChunkSize()) {
		message = stream.AppendPlay(message[:0], chunk)
		if err := ws.WriteMessage(websocket.TextMessage, message); err != nil {
			return err
		}
	}
	return nil
}
