package demo

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"callgate/internal/printable"
)

// perform plays the scenes under steady traffic, and judges what became of the calls.
func (s *show) perform(ctx context.Context) error {
	s.screen.heading("Callgate demo")
	s.screen.say("The real ingress, %d simulated fleets of %d workers, TLS on both legs.", fleetCount, workers)
	s.screen.say("Stats page: %s", s.statsURL())
	s.screen.legend()
	s.screen.follow()

	s.traffic = startTraffic(ctx, s.rig)
	err := s.play(ctx)
	result := s.traffic.stop()
	s.screen.close()
	s.summarise(result)
	if err == nil {
		err = s.explain(ctx)
	}

	switch lost := result.lostCalls(); {
	case lost > 0:
		s.screen.conclude(red, "FAIL: "+printable.Count(lost, "call")+" should not have been lost.")
		return fmt.Errorf("the demo lost %s", printable.Count(lost, "call"))
	case err != nil:
		return fmt.Errorf("the demo did not finish: %w", err)
	}
	s.screen.conclude(green, "PASS: every call was answered, and none was cut while its fleet lived.")
	return nil
}

func (s *show) play(ctx context.Context) error {
	scenes := s.scenes()
	for i, scene := range scenes {
		s.screen.heading(fmt.Sprintf("%d/%d  %s", i+1, len(scenes), scene.title))
		if err := scene.play(ctx); err != nil {
			return err
		}
	}
	return nil
}

// explain prints what callgate why says of a call that met the failing fleet.
func (s *show) explain(ctx context.Context) error {
	explanation, err := s.client().Why(ctx, s.rescued)
	if err != nil {
		return fmt.Errorf("explaining call %s: %w", s.rescued, err)
	}
	s.screen.heading("A call that met the silent bot, explained: callgate why " + s.rescued)
	for _, line := range explanation.Lines() {
		s.screen.say("%s", line)
	}
	return nil
}

func (s *show) summarise(result tally) {
	var moved uint64
	for _, fleet := range s.ingress.Roster.Fleets() {
		moved += fleet.Counts.Failures + fleet.Counts.Refusals
	}
	s.screen.heading("Summary")
	s.screen.say("%6d  calls placed", result.whole+result.held+result.cutByDeath+result.lostCalls())
	s.screen.say("%6d  carried whole", result.whole)
	s.screen.say("%6d  held, and then served", result.held)
	s.screen.say("%6d  cut by the death of their fleet", result.cutByDeath)
	s.screen.say("%6d  lost otherwise", result.lostCalls())
	for _, reason := range slices.Sorted(maps.Keys(result.lost)) {
		s.screen.say("%12d  %s", result.lost[reason], reason)
	}
	s.screen.say("%6d  tries that met a full or a dead fleet", moved)
	s.screen.say("%6d  audio frames echoed, with every byte checked", result.frames)
}

// stay keeps calls coming, so that there is something to look at, until ctx ends.
func (s *show) stay(ctx context.Context, program string) {
	program = shellWord(program)
	s.screen.heading("Your turn")
	s.screen.say("Calls go on arriving until Ctrl-C. Open %s,", s.statsURL())
	s.screen.say("and try these in another terminal:")
	s.screen.say("")
	for _, command := range []string{
		"export CALLGATE_ADMIN_ADDR=" + s.ingress.Addresses().Admin,
		program + " status",
		program + " calls",
		program + " why " + s.rescued,
		program + " drain --wait fleet1",
		program + " ready fleet1",
		program + " loadtest --calls 12 --duration 3s --ca " + shellWord(s.caFile()) + " " + s.callURL() + "/ws/mine",
	} {
		s.screen.say("  %s", command)
	}
	s.screen.follow()
	defer startTraffic(ctx, s.rig).stop()
	<-ctx.Done()
}

func (s *show) statsURL() string { return "http://" + s.ingress.Addresses().Admin + "/stats" }

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
