// Package balancer decides which fleet takes a call. It keeps the fleets, their
// slots and the queue, and does no I/O: probes tell it what fleets report, and
// a [Ledger] tells it what other processes hold.
//
// A worker on a fleet host is a fleet with a cap of one.
package balancer
