package main

import (
	"fmt"
	"slices"
	"strings"
)

// A goal is a limit on the ratio of two proxies' figures.
type goal struct {
	scenarios []string
	figure    string
	of        string
	over      []string
	atMost    float64
}

var (
	few   = []string{"frames", "frames-twilio"}
	many  = []string{"many", "many-twilio"}
	peers = []string{haproxy, nginx, caddy}
)

// goals are what a release is to meet.
var goals = []goal{
	{many, roundTripP99, callgate, []string{nginx}, 1},
	{many, cpuPerFrame, callgate, []string{nginx}, 0.9},
	{many, memoryPerCall, callgate, []string{haproxy}, 0.4},

	{few, cpuPerFrame, callgate, []string{nginx}, 0.7},
	{few, cpuPerFrame, callgate, []string{caddy}, 0.75},
	{few, cpuPerFrame, callgate, []string{floor}, 1.45},
	{few, cpuPerFrame, callgate, []string{lastRelease}, 1},
	{few, roundTripP50, callgate, peers, 1},
	{few, roundTripP99, callgate, peers, 1},
	{[]string{"setup"}, cpuPerSetUp, callgate, []string{nginx}, 1},
	{[]string{"held"}, roundTripP99, heldCrowd, []string{liveCrowd}, 1},

	{slices.Concat(few, many), cpuPerFrame, measuringAudio, peers, 1},
}

// judgeGoals returns a table of the goals whose figures were measured, or nothing.
func judgeGoals(results map[string]*table) string {
	var rows strings.Builder
	for _, g := range goals {
		for _, scenario := range g.scenarios {
			for _, other := range g.over {
				ratios := results[scenario].ratiosByName(g.figure, g.of, other)
				if ratios == nil {
					continue
				}
				middle, met := median(ratios), "yes"
				if middle > g.atMost {
					met = "NO"
				}
				fmt.Fprintf(&rows, "| %s | %s | %s / %s | %.2f | %.2f to %.2f | %.2f | %s |\n",
					scenario, g.figure, g.of, other, middle, slices.Min(ratios), slices.Max(ratios), g.atMost, met)
			}
		}
	}
	if rows.Len() == 0 {
		return ""
	}
	return "\n### goals\n\n| Scenario | Measure | Of | Ratio | Over the rounds | At most | Met |\n|---|---|---|--:|--:|--:|---|\n" + rows.String()
}
