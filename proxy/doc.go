// Package proxy is the carrier's side of a call: it routes the request, finds a
// fleet that takes it, and hands both connections to the relay or refuses.
package proxy
