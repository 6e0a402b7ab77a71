package listener

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOldestUnfinishedBodyIsDroppedFirst(t *testing.T) {
	var (
		all         Bodies
		interrupted []string
	)
	send := func(name string, size int) (*body, error) {
		b := &body{all: &all, ReadCloser: io.NopCloser(strings.NewReader(strings.Repeat("x", size)))}
		b.interrupt = func() { interrupted = append(interrupted, name) }
		all.unfinished = append(all.unfinished, b)
		_, err := io.Copy(io.Discard, b)
		return b, err
	}
	whole, _ := send("whole", maxBodies/2)
	require.True(t, whole.finish())
	old, _ := send("old", maxBodies/4)
	_, _ = send("recent", maxBodies/4)
	assert.Empty(t, interrupted)

	_, err := send("new", 1)
	require.NoError(t, err)
	assert.Equal(t, []string{"old"}, interrupted)
	assert.False(t, old.finish())

	_, err = send("too large", maxBodies)
	assert.ErrorIs(t, err, errNoRoom, "a whole body is never dropped")
	old.release()
	whole.release()
	assert.Zero(t, all.held)
}
