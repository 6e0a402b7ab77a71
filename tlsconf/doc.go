// Package tlsconf is the TLS policy of the public listener and the source of its
// certificates: an ACME authority such as Let's Encrypt, or PEM files.
//
// A handshake only picks from certificates in memory. Ordering, renewing and
// reading them happens in [Source.Run], out of any carrier's way.
package tlsconf
