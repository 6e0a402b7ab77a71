package wsframe

import (
	"bytes"
	"compress/flate"
	"errors"
	"io"
	"sync"
)

const (
	// The most that is read of one message, before and after it is inflated.
	maxDeflated = 64 << 10
	maxInflated = 256 << 10
	// inflateBudget is the most that is read of one stream. A small message counts as
	// leastCost, for the work of taking up the window again.
	inflateBudget = 2 << 20
	leastCost     = 1 << 10

	windowSize = 32 << 10
	// messageEnd is what a sender leaves off (RFC 7692, section 7.2.1), and then a last block.
	messageEnd = "\x00\x00\xff\xff" + "\x01\x00\x00\xff\xff"
)

// An Inflater reads the messages of one direction that are compressed with
// permessage-deflate, until it meets a limit. Its zero value is at the start.
type Inflater struct {
	message []byte // so far
	window  []byte // the end of the earlier ones, to which it may refer
	cost    int
}

// workspace is large, so it is shared by all streams.
type workspace struct {
	source bytes.Reader
	flate  io.ReadCloser
	text   [maxInflated]byte
}

var workspaces = sync.Pool{New: func() any {
	w := new(workspace)
	w.flate = flate.NewReader(&w.source)
	return w
}}

// Spent reports whether no more can be read: a limit was met, or a message made no sense.
func (i *Inflater) Spent() bool { return i.cost >= inflateBudget }

// Add takes the next piece of a compressed message, and calls read with the message once
// it is whole. One that is too long is cut short, and is the last.
func (i *Inflater) Add(piece Piece, read func(message []byte)) {
	if i.Spent() {
		return
	}
	i.message = piece.AppendPayload(i.message, maxDeflated)
	cut := len(i.message) == maxDeflated
	if !cut && !piece.Ends {
		return
	}
	if !cut {
		i.message = append(i.message, messageEnd...)
	}
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	text, whole := w.inflate(i.message, i.window)
	read(text)

	i.cost += max(len(text), len(i.message), leastCost)
	if cut || !whole {
		i.cost = inflateBudget
	}
	i.message = nil
	i.remember(text)
}

func (w *workspace) inflate(message, window []byte) (text []byte, whole bool) {
	w.source.Reset(message)
	defer w.source.Reset(nil)
	err := w.flate.(flate.Resetter).Reset(&w.source, window)
	filled := 0
	for err == nil && filled < len(w.text) {
		var n int
		n, err = w.flate.Read(w.text[filled:])
		filled += n
	}
	return w.text[:filled], errors.Is(err, io.EOF)
}

func (i *Inflater) remember(text []byte) {
	text = text[max(len(text)-windowSize, 0):]
	forgotten := max(len(i.window)+len(text)-windowSize, 0)
	i.window = append(append(i.window[:0], i.window[forgotten:]...), text...)
}
