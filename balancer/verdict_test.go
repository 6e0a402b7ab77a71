package balancer

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func closedByFleet(code int, voice Voice) Course {
	return Course{Lasted: 5 * time.Second, Voice: voice, Audible: true, EndedBy: EndedByFleet, CloseCode: code}
}

func goesOn(voice Voice) Course { return Course{Lasted: JudgeAfter, Voice: voice, Audible: true} }

func TestVerdictOnABotThatGreets(t *testing.T) {
	leftAfter := func(d time.Duration) Course { return Course{Lasted: d, Audible: true, EndedBy: EndedByCarrier} }
	for name, c := range map[string]struct {
		course Course
		want   Verdict
	}{
		"a sound":                      {goesOn(MadeSound), Worked},
		"only a message":               {goesOn(SentMessage), Mute},
		"a message, to any carrier":    {Course{Lasted: JudgeAfter, Voice: SentMessage}, Worked},
		"nothing":                      {goesOn(SaidNothing), Mute},
		"1000 before any message":      {closedByFleet(1000, SaidNothing), Dropped},
		"1000 after a sound":           {closedByFleet(1000, MadeSound), Worked},
		"1012 after a sound":           {closedByFleet(1012, MadeSound), Dropped},
		"1001 after a message":         {closedByFleet(1001, SentMessage), Dropped},
		"no close frame after a sound": {closedByFleet(1006, MadeSound), Worked},
		"the caller left at once":      {leftAfter(fairSilence - 1), Inconclusive},
		"the caller gave up":           {leftAfter(fairSilence), Mute},
		"an operator hung up":          {Course{Lasted: 5 * time.Second, EndedBy: EndedByIngress}, Inconclusive},
		"the greeting is overdue":      {Course{Lasted: time.Second, SoundOverdue: true}, Mute},
	} {
		verdict, reason := c.course.verdict(MadeSound)
		assert.Equal(t, c.want, verdict, name)
		assert.Equal(t, verdict == Mute || verdict == Dropped, reason != "", name)
	}
}

// carry has f carry a call, which goes as the course says.
func carry(t *testing.T, f *Fleet, call Call, course Course) Verdict {
	t.Helper()
	slot := slotOn(t, f)
	defer slot.Release()
	if course.Voice > SaidNothing {
		slot.Heard(call, course)
	}
	verdict, _ := slot.JudgeCourse(call, course)
	return verdict
}

func TestSilenceIsAFailureOnlyInABotThatIsKnownToSpeak(t *testing.T) {
	type lesson struct {
		fleet  int
		course Course
	}
	silent, message := goesOn(SaidNothing), goesOn(SentMessage)
	givenUp := Course{Lasted: 5 * time.Second, EndedBy: EndedByCarrier}
	shortMessage := Course{Lasted: 5 * time.Second, EndedBy: EndedByCarrier, Voice: SentMessage}
	for name, c := range map[string]struct {
		lessons []lesson
		want    Verdict
	}{
		"one that only listens":       {[]lesson{{0, silent}}, Worked},
		"a message":                   {[]lesson{{0, message}}, Mute},
		"an error":                    {[]lesson{{0, closedByFleet(1011, SentMessage)}}, Worked},
		"a message on one fleet only": {[]lesson{{0, silent}, {1, silent}, {2, message}}, Worked},
		"callers stay only for it":    {[]lesson{{0, givenUp}, {1, givenUp}, {2, message}}, Mute},
		"all calls are short":         {[]lesson{{0, givenUp}, {1, givenUp}, {2, shortMessage}}, Worked},
		"a message on two":            {[]lesson{{0, silent}, {1, silent}, {2, message}, {0, message}}, Mute},
		"a sound always counts":       {[]lesson{{0, silent}, {1, silent}, {2, closedByFleet(1011, MadeSound)}}, Mute},
	} {
		_, fleets := newPool(16, 16, 16)
		for _, l := range c.lessons {
			carry(t, fleets[l.fleet], goodBot, l.course)
		}
		assert.Equal(t, c.want, carry(t, fleets[1], goodBot, silent), name)
	}
}

func TestNewBotIsHeldToWhatOthersDoForOneCall(t *testing.T) {
	p, fleets := newPool(16)
	carry(t, fleets[0], goodBot, goesOn(MadeSound))
	for _, want := range []Verdict{Mute, Worked} {
		listener := Call{Bot: "listener"}
		verdict, _ := claimFor(t, p, listener).JudgeCourse(listener, goesOn(SaidNothing))
		assert.Equal(t, want, verdict)
	}
}

func TestHabitIsForgottenAfterAnHourOfSilenceOrByHand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, fleets := newPool(16)
		for _, forget := range []func(){fleets[0].ForgetFailures, func() { time.Sleep(forgetHabitAfter) }} {
			carry(t, fleets[0], goodBot, goesOn(MadeSound))
			for range forgetHabitCalls {
				assert.Equal(t, Mute, carry(t, fleets[0], goodBot, goesOn(SaidNothing)))
			}
			forget()
			carry(t, fleets[0], goodBot, goesOn(SaidNothing))
			assert.Equal(t, Worked, carry(t, fleets[0], goodBot, goesOn(SaidNothing)))
		}
	})
}

func TestCanaryIsHeldToTheHabitAndNeverRaisesIt(t *testing.T) {
	all := targets(16, 16)
	all[1].Group = "next"
	fleets := (&Pool{}).Configure(all, nil)
	call := Call{Bot: "desk", Way: &Way{Groups: []string{"next", ""}}}
	carry(t, fleets[1], call, goesOn(MadeSound))
	assert.Equal(t, Worked, carry(t, fleets[0], call, goesOn(SaidNothing)))
	carry(t, fleets[0], call, goesOn(MadeSound))
	assert.Equal(t, Mute, carry(t, fleets[1], call, goesOn(SaidNothing)))
}

func TestBotIsLearntInAnOverflowThatCarriesAllItsCalls(t *testing.T) {
	all := targets(16, 16, 16, 16)
	all[0].Group, all[1].Group, all[2].Group, all[3].Group = "cloud", "cloud", "next", "other"
	p := &Pool{}
	fleets := p.Configure(all, nil)
	call := Call{Bot: "desk", Way: &Way{Met: "front", Groups: []string{"next", "front", "cloud"}}}
	carry(t, fleets[0], call, goesOn(MadeSound))
	assert.Equal(t, Mute, carry(t, fleets[1], call, goesOn(SaidNothing)))
	assert.Equal(t, Mute, carry(t, fleets[2], call, goesOn(SaidNothing)), "the canary of a group with no fleets")

	all[3].Group = "front"
	p.Configure(all, nil)
	assert.Equal(t, Worked, carry(t, fleets[3], call, goesOn(SaidNothing)), "an overflow raises nothing")
	assert.Equal(t, Mute, carry(t, fleets[1], call, goesOn(SaidNothing)))
	fleets[1].ForgetFailures()
	assert.Equal(t, Worked, carry(t, fleets[1], call, goesOn(SaidNothing)))
}
