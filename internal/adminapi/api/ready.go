package api

import (
	"context"
	"net/http"
)

// Ready succeeds if the process could take a call now: /readyz passes, and the
// default name has a certificate. It needs no token.
func (c *Client) Ready(ctx context.Context) error {
	_, err := c.once(ctx, http.MethodGet, "/readyz?certificate", nil)
	return err
}
