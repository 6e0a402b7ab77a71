package loadgen_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/sim/fleetsim"
	"callgate/internal/sim/loadgen"
)

func TestEachCarrierTalksWithASimulatedBot(t *testing.T) {
	t.Parallel()
	fleet := startFleet(t, fleetsim.Options{Talk: true})
	calls := map[loadgen.Profile]*loadgen.Call{}
	for _, profile := range []loadgen.Profile{loadgen.Twilio, loadgen.Exotel, loadgen.Plivo, loadgen.Telnyx} {
		call, err := loadgen.Dial(t.Context(), loadgen.CallOptions{URL: fleet.URL() + "/ws/bot", Profile: profile, Talk: true})
		require.NoError(t, err)
		calls[profile] = call
	}
	for profile, call := range calls {
		require.Eventually(t, func() bool { return len(call.Talk().Replies) > 0 }, maxWait, 10*tick, profile)
		result := call.Hangup()
		assert.NoError(t, result.Err(), profile)
		assert.Greater(t, result.Talk.SlowestReply, fleetsim.DefaultReplyAfter/2, profile)
	}
}

func TestASilentBotOrACutFailsARunThatTalks(t *testing.T) {
	t.Parallel()
	for want, fault := range map[string]fleetsim.Fault{
		"2 of 2 calls heard nothing":                        {Mute: true},
		"2 of 2 calls heard nothing; calls cut: 2, above 0": {ErrorMessage: true, CloseCode: 1011},
	} {
		fleet := startFleet(t, fleetsim.Options{Talk: true})
		fleet.SetFault(fault)
		opts := loadgen.CallOptions{URL: fleet.URL() + "/ws/bot", Talk: true}
		if fault.Mute {
			opts.Length = 100 * time.Millisecond
		}
		r := loadgen.Run(t.Context(), loadgen.Options{CallOptions: opts, Calls: 2})
		assert.EqualError(t, loadgen.Thresholds{}.Check(r), want)
		assert.Contains(t, text(t, r), "2 of 2 answered calls heard nothing")
		assert.NotContains(t, text(t, r), "--duration")
		assert.NotContains(t, text(t, r), "--talk")
	}
}

func TestARunWithNoEchoSuggestsTalking(t *testing.T) {
	t.Parallel()
	opts := tenFrames(startFleet(t, fleetsim.Options{Talk: true}).URL())
	opts.Profile, opts.Grace = loadgen.Twilio, 200*time.Millisecond
	assert.Contains(t, text(t, loadgen.Run(t.Context(), loadgen.Options{CallOptions: opts, Calls: 1})), "use --talk")
}

func TestWhatACallThatTalksCannotDo(t *testing.T) {
	t.Parallel()
	for want, opts := range map[string]loadgen.CallOptions{
		"has no audio to talk in": {Profile: loadgen.Plain},
		"give no frame size":      {FrameSize: 320},
		"do not send flat out":    {FlatOut: true},
		"needs 10ms to 1s":        {Interval: time.Millisecond},
	} {
		opts.URL, opts.Talk = "ws://127.0.0.1/ws", true
		assert.ErrorContains(t, loadgen.Options{CallOptions: opts, Calls: 1}.Validate(), want)
	}
}
