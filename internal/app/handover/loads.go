package handover

import (
	"context"
	"os"

	"callgate/internal/access"
)

// ShareLoad tells the newest process of this one's calls by carrier, and learns of everyone's.
// If there is no answer in time, as from a release that knows no such message, the loads stay
// as they were last heard.
//
// It takes turns with the statements, which carry the load too. Otherwise a statement that
// was made before a call was counted could arrive afterwards, and uncount it.
func (c *ControlClient) ShareLoad(ctx context.Context) {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return
	}
	conn, err := dialUnix(c.path)
	if err != nil {
		return
	}
	newest := newChannel(conn)
	defer newest.close()
	defer context.AfterFunc(ctx, newest.close)()

	c.lastLoad = c.carriers.Own()
	_ = newest.send(message{PID: os.Getpid(), Carriers: access.Loads{os.Getpid(): c.lastLoad}}) // if this fails, so does the receive
	if reply, err := newest.receive(0); err == nil {
		c.carriers.SetOthers(reply.Carriers)
	}
}
