//go:build race

package simulation

// sample is each fault once, as the race detector is slow.
const sample = 11
