// Package handover replaces a running process without refusing a connection or
// cutting a call.
//
// The old process starts the new one and passes it the listening sockets. From
// then on it only finishes its calls, and uses the newest process as its
// [balancer.Ledger], so that those calls count against the caps and its last
// arrivals cannot take a slot twice. Old processes reach the newest one through a
// control socket in the state directory, which is handed on like the rest. Each has
// a connection of its own, so any of them can exit or be killed at any time.
package handover
