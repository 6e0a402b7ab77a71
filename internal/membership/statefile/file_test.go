package statefile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/internal/fleet"
)

func TestWhatIsSavedLoads(t *testing.T) {
	dir := t.TempDir()
	const frame = `{"version":1,"entries":{"":{"stamp":1}}}`
	padding := strings.Repeat("x", maxFileSize-100-len(frame))
	require.NoError(t, os.WriteFile(filepath.Join(dir, fileName), []byte(strings.Replace(frame, `""`, `"`+padding+`"`, 1)), 0o600))

	state := State{Entries: Entries{padding: {Stamp: 1}}}
	state.Entries["fleet/new"] = Entry{Stamp: 1, Fleet: fleet.Spec{Name: "new", Network: "tcp", Address: "fleet.example.com:443", TLS: true}}
	assert.ErrorContains(t, Save(dir, state), "limit of 64 MiB")

	state, err := Load(dir)
	require.NoError(t, err)
	assert.Len(t, state.Entries, 1)
}
