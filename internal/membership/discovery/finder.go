package discovery

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"slices"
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
	resolver *net.Resolver
	log      *slog.Logger

	mu       sync.Mutex // held while fleets are applied, so that they are applied in order
	list     []fleet.Spec
	loads    int // how often list has been replaced
	answers  Answers
	problems map[string]string // by the entry's URL
}

// New returns a finder with an empty list. A nil resolver is the system's.
func New(resolver *net.Resolver, log *slog.Logger) *Finder {
	return &Finder{resolver: resolver, log: log, problems: map[string]string{}}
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
		asking.Go(func() { replies[i] = ask(ctx, f.resolver, list[i]) })
	}
	asking.Wait()

	f.mu.Lock()
	defer f.mu.Unlock()
	answers, problems := f.answers, map[string]string{}
	for _, i := range lookups(list) {
		answers, problems[list[i].URL()] = accept(list, list[i], replies[i], answers)
	}
	answers = answers.usedBy(list)
	if err := apply(answers.Expand(list)); err != nil {
		return err
	}
	f.list, f.answers = list, answers
	f.loads++
	for _, i := range lookups(list) {
		f.reportLocked(list[i], problems[list[i].URL()])
	}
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
					if got := ask(ctx, f.resolver, list[i]); ctx.Err() == nil {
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
	answers, problem := accept(f.list, entry, got, f.answers)
	answers = answers.usedBy(f.list)
	changed := !maps.EqualFunc(answers, f.answers, slices.Equal)
	f.answers = answers
	if changed {
		apply(answers.Expand(f.list))
		f.log.Info("the fleets found in DNS changed", "lookup", entry.URL(), "fleets", answers.count(entry))
	}
	f.reportLocked(entry, problem)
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

// Inherit fills in what could not be looked up from a predecessor's answers, and
// returns the list's fleets.
func (f *Finder) Inherit(answers Answers) []fleet.Spec {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.answers = f.answers.Over(answers).usedBy(f.list)
	return f.answers.Expand(f.list)
}

// Answers returns the last good answers.
func (f *Finder) Answers() Answers {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.answers
}

// Problems says what is wrong with each entry whose last lookup failed or was refused.
func (f *Finder) Problems() (all []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, url := range slices.Sorted(maps.Keys(f.problems)) {
		all = append(all, url+": "+f.problems[url])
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
