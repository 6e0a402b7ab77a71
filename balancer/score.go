package balancer

import (
	"iter"
	"math"
	"time"
)

// A score weighs "this fleet fails half the calls that the others carry" against "it
// is like the others". Its evidence is the logarithm of the odds.
const (
	// proof is the evidence at which a fleet is failing.
	proof = 7.0
	// leastNoise makes three failures in a row enough, and two not.
	leastNoise = 0.045
	mostNoise  = 0.75
	// noiseMemory is how many of a fleet's tries its share of the noise looks back on.
	noiseMemory = 100.0
	// longestNoisyRun keeps an outage that has ended from passing for noise.
	longestNoisyRun = 8
	// longestComparedRun lets a fleet that was broken for long have its turn when all are failing.
	longestComparedRun = 16

	firstTrialAfter  = 2 * time.Second
	maxTrialWait     = 5 * time.Minute
	maxCallsPerTrial = 128
)

// score is one fleet's standing on one scoreboard: that of all calls, or of one bot. Its
// exported fields outlast an upgrade.
type score struct {
	Evidence float64
	Run      int // failures since its last success
	// Failures and Tries are its latest, up to its last success: failures count as noise
	// only once their fleet has worked again, so broken fleets cannot excuse each other.
	Failures, Tries float64

	Failing bool
	Since   time.Time `json:",omitzero"`
	Reason  string    `json:",omitempty"`
	Trial   trial     `json:",omitzero"`

	// CallsFailed says that not all of the evidence came from POSTs.
	CallsFailed bool `json:",omitempty"`
	// Misled says that a bot was heard there on a try that then failed.
	Misled bool `json:",omitempty"`

	// unblamed are failures of one bot that may have been the call's own fault, and so
	// have not counted against the fleet for all calls.
	unblamed int
	// changed is when it was last marked or cleared by hand. An earlier try is old news.
	changed moment
}

// trial is when a failing fleet is next given a call.
type trial struct {
	At   time.Time
	Call int           // the scoreboard's count of calls must pass this
	Wait time.Duration // since the last

	planned moment
}

// moment orders events in one pool, which a clock might not tell apart.
type moment uint64

func (p *Pool) nextMomentLocked() moment {
	p.moment++
	return p.moment
}

// noise is the share of calls that fail on working fleets. The fleet's own past counts
// only as far as its rivals have none. It is no more than the best rival shows to be
// possible, or many fleets that fail half their calls would pass for the usual.
func (s *score) noise(scores iter.Seq[*score]) float64 {
	var failures, tries float64
	possible := mostNoise
	for rival := range scores {
		if rival != s && rival.Tries > 0 {
			failures, tries = failures+rival.Failures, tries+rival.Tries
			possible = min(possible, rival.mostFailures()/rival.Tries)
		}
	}
	const caution = 3 // successes assumed, so that the first failure is not all that is known
	own := max(1-2*tries/noiseMemory, 0)
	noise := (failures + own*s.Failures) / (tries + own*s.Tries + caution)
	return max(min(noise, possible), leastNoise)
}

// mostFailures is what its Failures might have been with no luck: three standard deviations more.
func (s *score) mostFailures() float64 { return s.Failures + 3*math.Sqrt(s.Failures+1) }

// fail adds the evidence of one failure, and reports whether that is proof for the first time.
func (s *score) fail(noise float64, reason string) (proved bool) {
	s.Run++
	s.Reason = reason
	s.Evidence = min(s.Evidence+math.Log((1+noise)/2/noise), proof)
	return !s.Failing && s.Evidence >= proof
}

func (s *score) mark(now moment, on board) {
	s.Failing, s.Since, s.changed = true, time.Now(), now
	s.putOffTrial(now, on)
}

// succeed ends the mark, but takes away little evidence: one more failure brings it back.
func (s *score) succeed() {
	s.countSuccess(min(s.Run, longestNoisyRun))
	s.Run, s.unblamed = 0, 0
	s.Failing, s.CallsFailed = false, false
	if s.Evidence == 0 {
		s.Trial, s.Misled = trial{}, false
	}
}

// countSuccess is all that a try can do which began before the mark. It must do that much,
// as a bot that only listens fails at once and succeeds ten seconds later.
func (s *score) countSuccess(afterFailures int) {
	run := float64(afterFailures)
	kept := math.Pow(1-1/noiseMemory, run+1)
	s.Failures, s.Tries = s.Failures*kept+run, s.Tries*kept+run+1
	s.Evidence = max(s.Evidence-math.Ln2, 0)
}

// forget leaves only what the score tells of the noise.
func (s *score) forget(now moment) {
	*s = score{Failures: s.Failures, Tries: s.Tries, changed: now}
}

// board is what spaces the trials on a scoreboard.
type board struct{ calls, failing int }

// putOffTrial doubles both the time and the number of calls until the next. The calls are
// for each two failing fleets, so that trials are a small share however many fail.
func (s *score) putOffTrial(now moment, on board) {
	wait := min(max(2*s.Trial.Wait, firstTrialAfter), maxTrialWait)
	others := min(int(wait/time.Second), maxCallsPerTrial) * max((on.failing+1)/2, 1)
	s.Trial = trial{At: time.Now().Add(wait), Call: on.calls + others, Wait: wait, planned: now}
}

// isDue reports whether enough time and enough calls have passed for a trial. A score
// that is nil or not failing is not in the way of one.
func (s *score) isDue(f *Fleet, now time.Time, calls int) (byTime, byCalls bool) {
	if s == nil || !s.Failing || f.restarted > s.Trial.planned {
		return true, true
	}
	return !now.Before(s.Trial.At), calls > s.Trial.Call
}

// doubt is zero for a fleet that is not failing. Of two that are, the one with the
// shorter run of failures has less: for the call's bot first, and then for all calls.
type doubt uint32

func doubtOf(forAll, forBot *score) doubt { return forBot.doubt()<<16 | forAll.doubt() }

func (s *score) doubt() doubt {
	if s == nil || !s.Failing {
		return 0
	}
	return doubt(1 + min(s.Run, longestComparedRun))
}
