// Package faults tests the built binary past its limits, on a failing machine and
// network, and over a long run. The tests are for Linux.
package faults
