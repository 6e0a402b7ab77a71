package testenv

import "flag"

// SeedProperties makes a package's property tests try the same cases on every run,
// unless -rapid.seed says otherwise. Call it from TestMain.
func SeedProperties() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
}
