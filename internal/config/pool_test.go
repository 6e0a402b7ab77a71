package config

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAPoolChangesOnlyItsOwnCopyOfTheSettings(t *testing.T) {
	t.Parallel()
	s, _, err := Load(Serve, "", environ("RETRIES=7"))
	require.NoError(t, err)
	before, want := *s, *s
	want.CheckPath, want.Rescue, want.MaxConn, want.RetryStatuses = "/readyz", true, 4, nil

	own, err := s.ForPool(map[string]string{"check-path": "/readyz", "RESCUE": "Yes", "maxconn": "4", "retry_statuses": "none"})
	require.NoError(t, err)
	assert.Equal(t, &want, own)
	assert.Equal(t, &before, s)
}

func TestAPoolsMistakeIsNamedAsItWasWritten(t *testing.T) {
	t.Parallel()
	s, _, err := Load(Serve, "", environ("MAXCONN=auto"))
	require.NoError(t, err)
	for pair, want := range map[[2]string]string{
		{"hedge-after", "2"}:         `hedge-after="2": expected a duration`,
		{"chek-path", "/"}:           `unknown key "chek-path"; the nearest is check-path`,
		{"log-level", "debug"}:       "the same for all pools: set CALLGATE_LOG_LEVEL",
		{"rescue", ""}:               "rescue has no value",
		{"check-expect", "connect"}:  "reads none",
		{"check-headers", "hunter2"}: "check-headers=(not shown)",
	} {
		_, err := s.ForPool(map[string]string{pair[0]: pair[1]})
		assert.ErrorContains(t, err, want)
	}
}
