package operations_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"callgate/internal/sim/fleetsim"
	"callgate/test/harness"
	"callgate/test/testenv"
)

func TestLoadtestTalksFromAFileAndFailsASilentBot(t *testing.T) {
	t.Parallel()
	lab := harness.NewLab(t)
	fleet := lab.Fleet(fleetsim.Options{Talk: true})
	fleet.SetFault(fleetsim.Fault{Mute: true})
	loadtest := func(file string) harness.Result {
		return harness.Run(t, nil, "loadtest", fleet.URL()+"/ws/bot", "--ca", lab.CAFile, "-n", "1", "-d", "100ms", "--audio", file)
	}
	refused := loadtest(lab.Write("song.wav", "ID3\x04"))
	assert.Equal(t, 1, refused.Code)
	assert.Regexp(t, `--audio: .*song.wav: the file is MP3`, refused.Stderr)

	question := lab.Write("question.wav", "")
	tool(t, "", testenv.Program(t, "espeak-ng"), "-w", question, "Is anyone there?")
	silent := loadtest(question)
	assert.Equal(t, 1, silent.Code)
	assert.Contains(t, silent.Stderr, "1 of 1 calls heard nothing")
}
