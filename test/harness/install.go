package harness

import (
	"os"
	"path/filepath"

	"github.com/stretchr/testify/require"
)

// Install points the lab's "callgate" at target, as a deploy does, and returns its path.
func (l *Lab) Install(target string) string {
	l.T.Helper()
	path := filepath.Join(l.Dir, "callgate")
	require.NoError(l.T, os.Symlink(target, path+".new"))
	require.NoError(l.T, os.Rename(path+".new", path))
	return path
}
