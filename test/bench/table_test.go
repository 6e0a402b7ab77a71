package main

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRoundsRotateAndTheTableGivesMediansAndRatios(t *testing.T) {
	t.Parallel()
	r := &rig{settings: settings{rounds: 3}, client: &http.Client{}}
	values := []float64{1.5, 4, 6, 90, 1, 5}
	var order []string
	result, err := r.compare(t.Context(), "Load.", []string{"a", "b"}, func(column string) ([]figure, error) {
		order = append(order, column)
		return []figure{{"CPU", values[len(order)-1]}, {"Cuts", 0}}, nil
	})
	require.NoError(t, err)
	assert.Equal(t, []string{"a", "b", "b", "a", "a", "b"}, order)
	assert.Equal(t, "Load.\n\n| Measure | a | b | a / b |\n|---|--:|--:|--:|\n"+
		"| CPU | 1.50 | 5 | 0.38 |\n| Cuts | 0 | 0 | - |\n", result.String())
}

func TestAbsentMetricIsNotTakenForZero(t *testing.T) {
	t.Parallel()
	const metrics = "# TYPE ejections counter\nejections{why=\"a b\"} 2\nejections{why=\"c\"} 1\nejections_other 7\n"
	sum, err := sumMetric(metrics, "ejections")
	require.NoError(t, err)
	assert.InDelta(t, 3, sum, 0)
	_, err = sumMetric(metrics, "eject")
	assert.ErrorContains(t, err, "has no eject")
}

func TestGoalsAreJudgedByTheMedianOfPairedRounds(t *testing.T) {
	t.Parallel()
	cpu := func(values ...float64) (rounds [][]figure) {
		for _, value := range values {
			rounds = append(rounds, []figure{{cpuPerFrame, value}})
		}
		return rounds
	}
	assert.Empty(t, judgeGoals(nil))
	judged := judgeGoals(map[string]*table{"many-twilio": {
		columns: []string{callgate, nginx, measuringAudio}, rounds: [][][]figure{cpu(8, 20, 5), cpu(10, 20, 10), cpu(11, 18, 12)},
	}})
	assert.Contains(t, judged, "| callgate / nginx | 0.80 | 0.50 to 1.00 | 0.90 | yes |\n")
	assert.Contains(t, judged, "| audio / nginx | 1.10 | 0.90 to 1.20 | 1.00 | NO |\n")
	assert.NotContains(t, judged, haproxy, "it was not measured")
}
