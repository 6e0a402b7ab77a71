package admin

import (
	"context"
	"net"
)

// ServeSocket answers HAProxy's commands on listener until that is closed. Once ctx
// is done, each session ends after the commands that it has been sent, and
// ServeSocket returns when they all have.
func (a *Admin) ServeSocket(ctx context.Context, listener net.Listener) {}
