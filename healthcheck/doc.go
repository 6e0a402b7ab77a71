// Package healthcheck asks fleets and workers how they are, judges the answer,
// and tells the balancer.
package healthcheck
