package discovery

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"callgate/internal/fleet"
)

const (
	// interval is the time between lookups of an entry.
	interval = 5 * time.Second
	// loadWait bounds the delay that a silent name server adds to a start or a reload.
	loadWait = 3 * time.Second
)

// Finder keeps the fleets of a list in step with the name server. It is safe for
// concurrent use.
type Finder struct {
	client *client
	hold   time.Duration
	log    *slog.Logger

	mu       sync.Mutex // held while fleets are applied, so that they are applied in order
	list     []fleet.Spec
	loads    int // how often list has been replaced
	answers  Answers
	absences map[string]*absences // by question
	problems map[string]string    // by the entry's URL
	warnings map[string]string    // likewise: why an entry that works may lack fleets
	overlap  string               // of two pools' entries, if there is one
}

// New returns a finder with an empty list. It asks the name server at host:port, or
// with none the system's. An address that leaves an answer stays for hold.
func New(server string, hold time.Duration, log *slog.Logger) *Finder {
	return &Finder{
		client: &client{server: server}, hold: hold, log: log,
		absences: map[string]*absences{}, problems: map[string]string{}, warnings: map[string]string{},
	}
}

// Load looks list up and gives its fleets to apply. Unless that fails, list is the one
// to follow from now on. An entry whose lookup fails keeps the fleets that it had.
func (f *Finder) Load(ctx context.Context, list []fleet.Spec, apply func([]fleet.Spec) error) error {
	ctx, cancel := context.WithTimeout(ctx, loadWait)
	defer cancel()
	var (
		replies = make([]reply, len(list))
		asking  sync.WaitGroup
	)
	for _, i := range lookups(list) {
		asking.Go(func() { replies[i] = f.client.ask(ctx, list[i]) })
	}
	asking.Wait()

	f.mu.Lock()
	defer f.mu.Unlock()
	answers, problems, warnings := f.answers, map[string]string{}, map[string]string{}
	for _, i := range lookups(list) {
		warnings[list[i].URL()] = f.holdLocked(replies[i], answers)
		answers, problems[list[i].URL()] = accept(list, list[i], replies[i], answers)
	}
	answers = answers.usedBy(list)
	fleets, overlap := answers.expand(list)
	if err := apply(fleets); err != nil {
		return err
	}
	f.noteOverlapLocked(overlap)
	f.list = list
	f.adoptLocked(answers)
	f.loads++
	for _, i := range lookups(list) {
		f.reportLocked(list[i], problems[list[i].URL()])
		f.warnLocked(list[i], warnings[list[i].URL()])
	}
	maps.DeleteFunc(f.warnings, func(url, _ string) bool { return warnings[url] == "" })
	maps.DeleteFunc(f.problems, func(url, _ string) bool { return problems[url] == "" })
	return nil
}

// Follow looks each entry up again and again until ctx is done, and gives the whole
// list's fleets to apply after each change. A slow entry holds up no other.
func (f *Finder) Follow(ctx context.Context, apply func([]fleet.Spec)) {
	var busy sync.Map // the IDs of the entries being looked up
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		f.mu.Lock()
		list, loads := f.list, f.loads
		f.mu.Unlock()
		for _, i := range lookups(list) {
			if _, already := busy.LoadOrStore(list[i].ID(), true); !already {
				// Not waited for: the resolver may outlast ctx, and must not hold up a stop.
				go func() {
					defer busy.Delete(list[i].ID())
					if got := f.client.ask(ctx, list[i]); ctx.Err() == nil {
						f.update(loads, list[i], got, apply)
					}
				}()
			}
		}
	}
}

// update takes in the reply for an entry, unless the list has been loaded again since.
func (f *Finder) update(loads int, entry fleet.Spec, got reply, apply func([]fleet.Spec)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if loads != f.loads {
		return
	}
	warning := f.holdLocked(got, f.answers)
	answers, problem := accept(f.list, entry, got, f.answers)
	answers = answers.usedBy(f.list)
	changed := !maps.EqualFunc(answers, f.answers, slices.Equal)
	f.adoptLocked(answers)
	if changed {
		fleets, overlap := answers.expand(f.list)
		apply(fleets)
		f.noteOverlapLocked(overlap)
		f.log.Info("the fleets found in DNS changed", "lookup", entry.URL(), "fleets", answers.count(entry))
	}
	f.reportLocked(entry, problem)
	f.warnLocked(entry, warning)
}

// holdLocked adds to a reply the records in force that it lacks, but that stay for now.
// It says why fleets may be missing all the same, if they may.
func (f *Finder) holdLocked(got reply, inForce Answers) (warning string) {
	hold := f.hold
	if got.cut != "" {
		hold = max(hold, cutHold)
	}
	for question, fresh := range got.answers {
		if strings.HasPrefix(question, typeEmpty) {
			continue
		}
		if f.absences[question] == nil {
			f.absences[question] = &absences{since: map[string]time.Time{}}
		}
		got.answers[question] = f.absences[question].keep(fresh, inForce[question], hold, time.Now())
		if f.absences[question].isSampled() {
			warning = "addresses keep leaving and returning, as when each answer has only some of them: " +
				"set CALLGATE_DNS_HOLD to longer than they stay away, such as " + max(time.Minute, 2*f.hold).String()
		}
	}
	return cmp.Or(got.cut, warning)
}

func (f *Finder) adoptLocked(answers Answers) {
	f.answers = answers
	maps.DeleteFunc(f.absences, func(question string, _ *absences) bool { return len(answers[question]) == 0 })
}

func (f *Finder) noteOverlapLocked(overlap string) {
	if overlap != "" && overlap != f.overlap {
		f.log.Warn("two pools have the same fleets in DNS", "reason", overlap)
	}
	f.overlap = overlap
}

// warnLocked logs a warning when it begins or changes.
func (f *Finder) warnLocked(entry fleet.Spec, warning string) {
	switch url := entry.URL(); warning {
	case f.warnings[url]:
	case "":
		delete(f.warnings, url)
	default:
		f.warnings[url] = warning
		f.log.Warn("some fleets may be missing from the answer of DNS", "lookup", url, "reason", warning)
	}
}

// reportLocked logs a problem when it begins, changes and ends.
func (f *Finder) reportLocked(entry fleet.Spec, problem string) {
	switch url := entry.URL(); problem {
	case f.problems[url]:
	case "":
		delete(f.problems, url)
		f.log.Info("the lookup of fleets works again", "lookup", url)
	default:
		f.problems[url] = problem
		f.log.Warn("the lookup of fleets failed; those found before stay", "lookup", url, "reason", problem)
	}
}

// Inherit fills in from a predecessor's answers what could not be looked up, and what
// is to be held. It returns the list's fleets.
func (f *Finder) Inherit(answers Answers) []fleet.Spec {
	f.mu.Lock()
	defer f.mu.Unlock()
	own := reply{answers: maps.Clone(f.answers)}
	for _, warning := range f.warnings {
		own.cut = warning // after one lookup, there is no other kind
	}
	f.holdLocked(own, answers)
	inherited := maps.Clone(answers)
	maps.DeleteFunc(inherited, func(question string, _ []string) bool { return strings.HasPrefix(question, typeEmpty) })
	f.adoptLocked(own.answers.Over(inherited).usedBy(f.list))
	return f.answers.Expand(f.list)
}

// Answers returns the last good answers.
func (f *Finder) Answers() Answers {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.answers
}

// Problems says what is wrong with each entry whose last lookup failed or was refused.
func (f *Finder) Problems() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return byURL(f.problems)
}

// Warnings says of each entry whose answer may lack fleets why it may.
func (f *Finder) Warnings() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.overlap != "" {
		return append(byURL(f.warnings), f.overlap)
	}
	return byURL(f.warnings)
}

func byURL(texts map[string]string) (all []string) {
	for _, url := range slices.Sorted(maps.Keys(texts)) {
		all = append(all, url+": "+texts[url])
	}
	return all
}

// lookups returns the places in list of the entries to look up.
func lookups(list []fleet.Spec) (places []int) {
	for i, entry := range list {
		if entry.Lookup != "" {
			places = append(places, i)
		}
	}
	return places
}
