// Package relay moves a call's bytes between the carrier and the fleet.
//
// Audio is many small frames, and their cost is mostly system calls and wake-ups.
// So on Linux both sockets leave Go's poller for an event loop that spends one
// read and one write on a frame, and no goroutine, timer or buffer on a call.
// Elsewhere two goroutines copy. Either pump shows each read to the call's [Tunnel],
// which follows the frames and holds every rule: how a call ends, and its rescue.
package relay
