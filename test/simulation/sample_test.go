//go:build !race

package simulation

// sample is how many deployments are played by default: each fault four times.
const sample = 44
