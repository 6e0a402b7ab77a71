// Package simulation plays calls on the real balancer and the real loop of tries, on a
// fake clock. The fleets, their probes and the relay are models. It has only tests.
package simulation
