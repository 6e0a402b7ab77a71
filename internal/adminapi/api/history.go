package api

import (
	"context"
	"net/http"
	"net/url"

	"callgate/internal/call/history"
)

// History returns one page of the calls that have ended, newest first.
func (c *Client) History(ctx context.Context, filters url.Values) (history.Page, error) {
	return fetch[history.Page](ctx, c, http.MethodGet, "/api/v1/history?"+filters.Encode(), nil)
}

// Why explains the call, live or ended, that has id as its own or as the carrier's.
func (c *Client) Why(ctx context.Context, id string) (history.Explanation, error) {
	return fetch[history.Explanation](ctx, c, http.MethodGet, "/api/v1/why?id="+url.QueryEscape(id), nil)
}
