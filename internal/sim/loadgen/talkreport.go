package loadgen

// TalkReport is what the calls that talked have heard.
type TalkReport struct {
	HeardNothing int `json:"heard_nothing"` // calls
	Turns        int `json:"turns"`
	Unanswered   int `json:"unanswered_turns"`

	FirstSound *Timing `json:"first_sound"` // from the 101
	Reply      *Timing `json:"reply"`       // from the end of a turn to the bot's next sound
}

// talkTally adds up the calls that talked.
type talkTally struct {
	calls             int
	counts            TalkReport
	firstSound, reply timings
}

func (t *talkTally) add(call *Talk) {
	t.calls++
	t.counts.Turns += call.Turns
	t.counts.Unanswered += call.Unanswered
	if call.Heard {
		t.firstSound.record(call.FirstSound)
	} else {
		t.counts.HeardNothing++
	}
	for _, took := range call.Replies {
		t.reply.record(took)
	}
}

// report returns nil if no call has talked.
func (t *talkTally) report() *TalkReport {
	if t.calls == 0 {
		return nil
	}
	r := t.counts
	r.FirstSound, r.Reply = t.firstSound.summary(), t.reply.summary()
	return &r
}

func (r *TalkReport) notes() []string {
	switch {
	case r.Reply != nil:
		return nil
	case r.Unanswered > 0:
		return []string{"The bot did not reply. If it needs words to reply to, give a recording with --audio."}
	case r.HeardNothing > 0: // which says more than the length of the calls
		return nil
	default:
		return []string{"The calls ended before a reply could be timed: give a longer --duration."}
	}
}

func (r *TalkReport) writeRows(row rowWriter, answered int) {
	row("No sound", "%d of %d answered calls heard nothing", r.HeardNothing, answered)
	row("First sound", "%v", r.FirstSound)
	row("Turns", "%d, of which %d were unanswered", r.Turns, r.Unanswered)
	row("Reply", "%v", r.Reply)
	r.Reply.writeHistogram(row)
}
