// Package fleetsim simulates what stands behind Callgate: fleets, and the lone
// workers of a fleet host.
//
// A [Server] takes one call a worker and echoes every message of it, or talks. It answers
// 429 when full, reports its health as real ones do, and can be made to answer
// slowly, freeze, die and come back, or to fail its calls with a [Fault]. A
// [Group] runs many in one process.
package fleetsim
