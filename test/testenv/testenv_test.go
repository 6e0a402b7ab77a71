package testenv

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
)

// ending records how a test was ended, in place of ending the real one.
type ending struct {
	testing.TB
	skipped, failed string
}

func (e *ending) Skip(args ...any) {
	e.skipped = fmt.Sprint(args...)
	runtime.Goexit()
}

func (e *ending) Fatalf(format string, args ...any) {
	e.failed = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func lookForAbsentProgram(t *testing.T) *ending {
	e := &ending{TB: t}
	done := make(chan struct{})
	go func() {
		defer close(done)
		Program(e, "no-such-program")
	}()
	<-done
	return e
}

func TestInstalledProgramIsFound(t *testing.T) {
	assert.FileExists(t, Program(t, "go"))
}

func TestAbsentProgramSkipsTheTest(t *testing.T) {
	t.Setenv(requireVar, "")
	e := lookForAbsentProgram(t)
	assert.Contains(t, e.skipped, "no-such-program")
	assert.Empty(t, e.failed)
}

func TestAbsentProgramFailsTheTestWhenRequired(t *testing.T) {
	t.Setenv(requireVar, "1")
	e := lookForAbsentProgram(t)
	assert.Contains(t, e.failed, "no-such-program")
	assert.Empty(t, e.skipped)
}
