package loadgen

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"callgate/internal/printable"
)

// The p99 lag past which the generator has fallen behind. Replies take far longer than echoes.
const (
	maxLag     = 5 * time.Millisecond
	maxTalkLag = 50 * time.Millisecond
)

// Report is what a run found. A figure that could not be measured is nil, and
// Notes says why.
type Report struct {
	Progress
	Seconds     float64 `json:"seconds"`
	Interrupted bool    `json:"interrupted"`

	Statuses   map[int]int    `json:"statuses"`    // calls by HTTP status, 101 included
	Failures   map[string]int `json:"failures"`    // calls that got no status, by reason
	CutReasons map[string]int `json:"cut_reasons"` // cut calls by reason

	// FramesLost counts the frames of ended calls that did not come back intact.
	FramesLost *int64 `json:"frames_lost"`

	Setup     *Timing `json:"setup"`      // from the connect to the 101
	RoundTrip *Timing `json:"round_trip"` // from when a frame was due to its echo
	Lag       *Timing `json:"lag"`        // how late the generator itself was with a frame

	// Talk is set once a call that talks has ended.
	Talk *TalkReport `json:"talk,omitempty"`

	FellBehind bool     `json:"fell_behind"`
	Notes      []string `json:"notes"`
}

func (r Report) notes() []string {
	notes := []string{}
	switch {
	case r.Answered == 0:
		notes = append(notes, "No call was answered, so set-up time, round trip and frames lost are missing.")
	case r.Talk != nil:
		notes = append(notes, r.Talk.notes()...)
	case r.FramesSent == 0:
		notes = append(notes, "No frame was sent, so round trip and frames lost are missing.")
	case r.FramesLost == nil:
		notes = append(notes, "The bot did not echo, so round trip and frames lost are missing.")
	case r.RoundTrip == nil && r.Lag == nil:
		notes = append(notes, "Frames sent flat out have no schedule, so round trip is missing.")
	case r.RoundTrip == nil:
		notes = append(notes, "No frame came back intact, so round trip is missing.")
	}
	if awaitedEchoes := r.Talk == nil && r.FramesSent > 0; awaitedEchoes && r.FramesEchoed == 0 {
		notes = append(notes, "If the bot talks and does not echo, use --talk.")
	}
	if r.FellBehind {
		notes = append(notes, fmt.Sprintf("The generator fell behind: 1%% of frames left %v or more late, and the times "+
			"include that. Give it more CPU, or spread the calls over several machines.", r.Lag.P99))
	}
	return notes
}

// WriteText writes the report for a person to read.
func (r Report) WriteText(w io.Writer) error {
	var b strings.Builder
	row := func(label, format string, args ...any) {
		fmt.Fprintf(&b, "%-12s%s\n", label, fmt.Sprintf(format, args...))
	}
	reasons := func(counts map[string]int) {
		for _, why := range slices.Sorted(maps.Keys(counts)) {
			row("", "%7d  %s", counts[why], printable.String(why))
		}
	}

	row("Calls", "%d placed in %.1f s, at most %d at once", r.Placed, r.Seconds, r.PeakLive)
	for _, status := range slices.Sorted(maps.Keys(r.Statuses)) {
		row("", "%7d  %d %s", r.Statuses[status], status, http.StatusText(status))
	}
	reasons(r.Failures)
	if r.Abandoned > 0 {
		row("", "%7d  interrupted before an answer", r.Abandoned)
	}
	row("Cut", "%d of %d answered", r.Cut, r.Answered)
	reasons(r.CutReasons)
	row("Set-up", "%v", r.Setup)
	if r.Talk != nil {
		r.Talk.writeRows(row, r.Answered)
		row("Own lag", "%v", r.Lag)
	} else {
		r.writeEchoRows(row)
	}
	if r.Interrupted {
		b.WriteString("\nInterrupted: these are the figures so far.\n")
	}
	for _, note := range r.Notes {
		b.WriteString("\n" + note + "\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// A rowWriter writes one line of the report.
type rowWriter func(label, format string, args ...any)

func (r Report) writeEchoRows(row rowWriter) {
	if r.FramesLost == nil {
		row("Frames", "%d sent, none echoed; %d other messages received", r.FramesSent, r.OtherMessages)
	} else {
		row("Frames", "%d sent, %d echoed, %d lost, %d corrupt", r.FramesSent, r.FramesEchoed, *r.FramesLost, r.FramesCorrupt)
	}
	row("Own lag", "%v", r.Lag)
	row("Round trip", "%v", r.RoundTrip)
	r.RoundTrip.writeHistogram(row)
}

func (t *Timing) writeHistogram(row rowWriter) {
	if t == nil {
		return
	}
	const width = 40
	for _, bucket := range t.Histogram {
		// Rounded up, so that a rare stall still shows.
		bar := strings.Repeat("#", int((bucket.Count*width+t.Count-1)/t.Count))
		row("", "<= %-7v %-*s %d", bucket.UpTo, width, bar, bucket.Count)
	}
}

func (t *Timing) String() string {
	if t == nil {
		return "not measured"
	}
	return fmt.Sprintf("p50 %v, p99 %v, max %v", t.P50, t.P99, t.Max)
}
