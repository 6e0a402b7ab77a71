package loadgen

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCarrierProfilesSendAudioAtTheRateThatTheyDeclare(t *testing.T) {
	for profile, bytesPerSample := range map[Profile]float64{Exotel: 2, Twilio: 1, Plivo: 1, Telnyx: 1} {
		assert.Regexp(t, `(?i)"sample_?rate":"?8000\b`, strings.Join((&script{profile: profile}).opening(), ""))
		size, interval, _ := profile.frames()
		assert.InDelta(t, 8000, float64(size)/bytesPerSample/interval.Seconds(), 0.1, profile)
	}
}
