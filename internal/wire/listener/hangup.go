package listener

import (
	"context"

	"callgate/internal/wire/relay"
)

// HungUp reports whether the caller of the request with this context has gone.
// The context alone misses one who sent a frame first: net/http stops watching a
// connection at the first byte after a request.
func HungUp(ctx context.Context) bool {
	if ctx.Err() != nil {
		return true
	}
	c, ok := ctx.Value(pendingKey{}).(*pendingConn)
	return ok && relay.HungUp(c.socket)
}
