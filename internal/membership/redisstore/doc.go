// Package redisstore lets several ingresses act as one. Through Redis they share
// each fleet's slots, the reservations, what was changed at run time, and their
// certificates.
//
// Redis holds nothing that the ingresses do not also hold. Each goes on without
// it, and writes its own part back when it returns.
//
// # Keys
//
// Every key starts with the prefix and the format's version: "callgate:v1:". Times are
// Unix milliseconds by Redis's clock. ID is random at each start, and kept across upgrades.
//
//	members            sorted set  Each ingress's ID, by the end of its 10 s lease.
//	calls:ID           hash        Its calls on each fleet, under @ADDRESS and under NAME.
//	                               =NAME is the address behind a written name.
//	                               Expires with the lease.
//	member:ID          hash        The sequence of its last write, by which lost and delayed
//	                               writes are noticed, and the last revision that changed its
//	                               calls. Expires with the lease.
//	bookings           hash        Each reservation as JSON: fleet, address, written,
//	                               expires, ended.
//	bookings:expiries  sorted set  Reservations by expiry.
//	reserved:NAME,     sorted set  The fleet's unended reservations, by expiry.
//	reserved:@ADDRESS
//	entries            hash        fleet/NAME, and state/ and cap/ with an address or a name,
//	                               as in the state file. An erased one is kept for 7 days.
//	entries:stamps     hash        When each was written, in microseconds by the writer's clock.
//	bookings:log,      sorted set  Each by the serial number of its last change, so that only
//	entries:log                    changes are read.
//	bookings:serial,   string      The last of those numbers.
//	entries:serial
//	visit:ID           string      A mark by which an ingress notices lost entries.
//	                               Expires after 10 s.
//	cert:NAME          string      An entry of autocert's cache. Challenges expire after an hour.
package redisstore
