package textfile

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestADurationMayHaveDays(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"7d": 168 * time.Hour, "7D": 168 * time.Hour, "1.5d": 36 * time.Hour, "1d12h30m": 36*time.Hour + 30*time.Minute,
		"0d": 0, "0": 0, "500MS": 500 * time.Millisecond,
	} {
		got, err := ParseDuration(text)
		assert.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "7", "d", "1.2.3d", "7dd", "7days", "1e3d", "999999999d"} {
		_, err := ParseDuration(text)
		assert.Error(t, err, text)
	}
}
