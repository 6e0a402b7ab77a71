// Package handover replaces a running process without refusing a connection or
// cutting a call.
//
// The old process starts the new one and passes it the listening sockets. From
// then on it is an elder: it finishes its calls, and has the newest process for
// its [balancer.Ledger], so that those calls count against the caps and its last
// arrivals cannot take a slot twice. Elders reach the newest process through a
// socket in the state directory, which is handed on like the rest. Each has a
// connection of its own, so any of them can exit or be killed at any time.
package handover
