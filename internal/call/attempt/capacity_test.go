package attempt

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyACauseOfAtCapacityLetsAPostBeSentAgain(t *testing.T) {
	for body, want := range map[string]bool{
		`{"error":"at_capacity"}`:                         true,
		` { "calls": 1, "error" : "at_capacity" }` + "\n": true,
		`{"detail":{"error":"at_capacity"}}`:              true,
		`{"at_capacity": true}`:                           true,
		"at_capacity\n":                                   true,

		`{"error":"llm_rate_limited","at_capacity":false}`:          false,
		`{"error":"at_capacity","at_capacity":false}`:               false,
		`{"error":"llm_rate_limited","at_capacity":null}`:           false,
		`{"error":"not_at_capacity"}`:                               false,
		`{"error":"llm_at_capacity"}`:                               false,
		`{"error":"dial_failed","detail":"at_capacity"}`:            false,
		`{"error":"upstream","upstream":{"error":"at_capacity"}}`:   false,
		`{"error":"rate_limited","request":{"name":"at_capacity"}}`: false,
		`{"error":"at_capacity"`:                                    false,
		`<html>not at_capacity</html>`:                              false,
		`["at_capacity"]`:                                           false,
		`null`:                                                      false,
		``:                                                          false,
	} {
		assert.Equal(t, want, saysAtCapacity([]byte(body)), body)
	}
}
