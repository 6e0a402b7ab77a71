package history_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"callgate/test/harness"
)

// wordings has all that `why` can say, as the source has it. For each it names the scene in
// which it is said, and then those that look most like that one, in which it is not.
var wordings = map[string][]string{
	// The timeline.
	"%s called %s": {"ordinary"}, // every call has this step
	"a slot became free, after %s in the queue":     {"queued", "hedge-wins"},
	"no answer yet, so %s was asked as well":        {"hedge-wins", "retried"},
	"%s took the call":                              {"ordinary", "caller-left"},
	"%s took over the call":                         {"rescued-late", "retried"},
	"the bot's first message, after %s":             {"ordinary", "mute"},
	"the bot's first sound, after %s":               {"late-sound", "only-silence"},
	"the call ended, with no fleet to take it over": {"rescue-refused", "bot-error"},
	"the call is still going on":                    {"live", "just-hung-up"},
	"the carrier hung up before it had an answer":   {"caller-left", "mute"},
	"the call was refused with %d: %s":              {"one-full", "caller-left"},

	// A try.
	"%s could not be reached: %s":  {"unreachable", "no-answer"},
	"%s gave no usable answer: %s": {"no-answer", "unreachable", "caller-left"},
	"%s had not answered when %s":  {"caller-left", "no-answer"},
	"%s accepted, but %s":          {"silence-rescued", "rescued-late"},
	"%s answered %d":               {"retried", "hedge-wins"},

	// Refusals.
	"Callgate refused the call with %d, because %s is not the path of a call. Check the carrier's URL, and CALLGATE_ROUTES": {"wrong-path", "bad-escape"},

	"Callgate refused the call with %d: %s":                                           {"bad-escape", "one-500"},
	"The carrier hung up after %s, before any fleet had taken the call":               {"caller-left", "mute"},
	"The call was refused with %d, because %s was full and CALLGATE_RETRY_429 is off": {"one-full", "all-say-429"},
	"The call was refused with %d, because every fleet that could take it was full":   {"all-at-cap", "one-full"},
	"The call was refused with %d, because no fleet that was tried took it":           {"all-say-502", "all-at-cap"},
	"It could go only to the pool %s, and to any overflow or canary of that pool":     {"all-at-cap", "one-500"},
	"No further fleet was tried, as %d is not in CALLGATE_RETRY_STATUSES":             {"one-500", "all-say-502"},

	// On the way to a bot.
	"The call waited %s in the queue for a free slot":                             {"queued", "rescue-waits-in-vain"},
	"%s. %s took the call on a retry, %s after the request":                       {"retried", "hedge-wins"},
	"%s. %s was asked meanwhile, and took the call %s after the request":          {"hedge-wins", "hedge-loses"},
	"%s was slow to answer, and took the call %s after the request. Meanwhile %s": {"hedge-loses", "hedge-wins"},
	"The call was for the pool %s, and went to its overflow, %s":                  {"overflow", "canary"},
	"The call was for the pool %s, and went to its canary, %s":                    {"canary", "overflow"},

	// Rescues.
	"%s, so Callgate rescued the call and moved it to %s":        {"rescued-late", "retried", "rescue-refused"},
	"After the rescue, %s":                                       {"dropped-twice", "rescued-late"},
	"No fleet took over the call, though Callgate looked for %s": {"rescue-waits-in-vain", "rescued-late", "bot-error"},
	"The call had been rescued as often as a call may be":        {"dropped-thrice", "dropped-twice"},
	"The rescue failed: %s":                                      {"rescue-refused", "rescue-waits-in-vain"},

	// The bot's first word.
	"The bot spoke after %s":                                                         {"rescued-late", "slow", "late-sound", "only-silence"},
	"The bot took %s to speak%s":                                                     {"slow", "rescued-late", "callgate-pauses"},
	"; on %s it usually takes %s":                                                    {"slower-than-usual", "slow"},
	"The bot had spoken within %s":                                                   {"callgate-pauses", "slow"},
	"The bot never spoke: it sent no message%s":                                      {"mute", "live-and-mute", "silent-for-once"},
	"The bot never spoke, and made no sound%s":                                       {"silent-for-once", "mute", "only-silence"},
	"The bot sent its first message after %s, but made no sound":                     {"only-silence", "late-sound", "ordinary"},
	"The bot sent messages, but made no sound in the %s for which Callgate listened": {"sound-too-late", "only-silence"},
	"That counts as a failed call on %s":                                             {"silent-for-once", "only-silence"},
	"The bot has not spoken yet%s":                                                   {"live-and-mute", "live", "mute"},

	// Endings.
	"The call is live on %s, and has lasted %s": {"live", "just-hung-up"},
	"%s hung up":                                               {"bot-hangs-up", "bot-leaves-mute", "bot-own-code", "bot-goes-away"},
	"%s closed with an error":                                  {"bot-error", "bot-restarts", "bot-says-try-later"},
	"%s was restarting, and closed":                            {"bot-restarts", "bot-error"},
	"%s said to try again later":                               {"bot-says-try-later", "bot-restarts"},
	"%s closed with a code of its own":                         {"bot-own-code", "bot-error"},
	"%s stopped answering on the network":                      {"bot-vanishes", "bot-crashes", "bot-blocked"},
	"the carrier sent its stop, and then the bot closed":       {"caller-stops", "stop-answers-the-bot"},
	"the bot said that it was going away":                      {"bot-goes-away", "bot-hangs-up"},
	"the bot ended the call without speaking":                  {"stop-answers-the-bot", "caller-stops", "bot-hangs-up", "mute"},
	"the bot's connection ended with no close frame":           {"bot-crashes", "carrier-breaks-off", "bot-vanishes"},
	"the carrier's connection ended with no close frame":       {"carrier-breaks-off", "bot-crashes"},
	"Callgate ended the call":                                  {"just-hung-up", "bot-goes-away", "killed"},
	"Callgate was killed or crashed, which cut the call":       {"killed", "just-hung-up"},
	"%s. Its figures are from the last time that it was saved": {"killed", "callgate-pauses"},

	// The flow of audio.
	"The carrier went silent: it sent nothing for %s":                          {"carrier-pauses", "callgate-pauses", "bot-blocked"},
	"The carrier was silent throughout: it sent no message in %s":              {"carrier-never-sends", "carrier-pauses"},
	"Callgate itself stood still for %s, as when it is paused or gets no CPU":  {"callgate-pauses", "carrier-pauses"},
	"The bot stopped reading: the caller's audio was stalled for at least %s":  {"bot-blocked", "carrier-blocked", "lossy"},
	"The carrier stopped reading: the bot's audio was stalled for at least %s": {"carrier-blocked", "bot-blocked"},

	// The network.
	"The network to %s lost or delayed packets: %d were sent again":              {"lossy", "bot-blocked", "lossy-and-blocked"},
	"%d packets were sent to %s again, perhaps only because its buffer was full": {"lossy-and-blocked", "lossy"},
	"A round trip to %s took %s":                                                 {"far", "slow"},
	"Both networks were clean":                                                   {"ordinary", "far", "lossy", "carrier-pauses", "bot-crashes"},
}

// ofAnOlderRelease takes an older binary, which test/released has.
const ofAnOlderRelease = "The call is live on %s, in a process of an older version, which records nothing more of it"

func TestWhySaysEachThingOnlyWhenItIsSo(t *testing.T) {
	t.Parallel()
	said := playAll(t)
	for wording, names := range wordings {
		pattern := patternOf(wording)
		for i, name := range names {
			require.Contains(t, scenes, name, wording)
			if text, played := said[name]; played && i == 0 {
				assert.Regexp(t, pattern, text, "in the scene %s", name)
			} else if played {
				assert.NotRegexp(t, pattern, text, "in the scene %s", name)
			}
		}
	}
}

func TestEveryWordingOfWhyHasItsScenes(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob(filepath.Join(harness.Root(), "internal/call/history/*.go"))
	require.NoError(t, err)
	inSource := map[string]bool{}
	for _, path := range files {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		require.NoError(t, err)
		for node := range ast.Preorder(file) {
			if wording := wordingIn(node); wording != "" && wording != "%s" && wording != ofAnOlderRelease {
				inSource[wording] = true
				assert.True(t, wordings[wording] != nil, "add a row to wordings for %q", wording)
			}
		}
	}
	for wording, names := range wordings {
		assert.True(t, inSource[wording], "why no longer says %q", wording)
		assert.True(t, len(names) > 1 || wording == "%s called %s", "%q has no look-alike", wording)
	}
}

// wordingIn returns the first literal text in a call of add or phrase.
func wordingIn(node ast.Node) string {
	call, ok := node.(*ast.CallExpr)
	if !ok {
		return ""
	}
	function, _ := call.Fun.(*ast.Ident)
	if method, ok := call.Fun.(*ast.SelectorExpr); ok {
		function = method.Sel
	}
	if function == nil || function.Name != "add" && function.Name != "phrase" {
		return ""
	}
	for _, argument := range call.Args {
		if literal, ok := argument.(*ast.BasicLit); ok && literal.Kind == token.STRING {
			text, _ := strconv.Unquote(literal.Value) // it has been parsed
			return text
		}
	}
	return ""
}

func patternOf(wording string) *regexp.Regexp {
	return regexp.MustCompile("(?i)" + strings.NewReplacer("%s", ".*", "%d", `\d+`).Replace(regexp.QuoteMeta(wording)))
}

// playAll returns what `why` printed in each scene that was not skipped.
func playAll(t *testing.T) map[string]string {
	stages, sharedFleets := map[string]*stage{}, ""
	for name, sc := range scenes {
		if sc.env == nil && !sc.link {
			var lines string
			stages[name], lines = newStage(t, name, sc, nil)
			sharedFleets += lines
		}
	}
	shared := open(t, sharedFleets, nil)
	shared.AwaitReports()
	require.Empty(t, records(shared, ""), "the history is open")

	var (
		mu      sync.Mutex
		said    = map[string]string{}
		playing sync.WaitGroup
	)
	// Once begun they only wait, so they need not take turns as parallel tests do. If all began
	// at once, the race detector would leave the history too little CPU to answer in time.
	for _, name := range slices.Sorted(maps.Keys(scenes)) {
		time.Sleep(80 * time.Millisecond)
		playing.Go(func() {
			t.Run(name, func(t *testing.T) {
				sc, s := scenes[name], stages[name]
				if s == nil {
					s = ownStage(t, name, sc)
				} else {
					s.use(t, shared)
				}
				text := sc.play(s)
				t.Log(text)
				mu.Lock()
				defer mu.Unlock()
				said[name] = text
			})
		})
	}
	playing.Wait()
	return said
}

func ownStage(t *testing.T, name string, sc scene) *stage {
	var far *link
	if sc.link {
		far = newLink(t)
	}
	s, fleets := newStage(t, name, sc, far)
	s.Process = open(t, fleets, sc.env)
	return s
}
