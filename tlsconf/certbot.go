package tlsconf

import (
	"io"
	"log/slog"
	"net/http"
	"time"
)

// certbotProxy passes a challenge to certbot's standalone listener. Only the
// path and the Host go there, so the public cannot use it for anything else.
func certbotProxy(addr string, log *slog.Logger) http.Handler {
	if addr == "" {
		return http.NotFoundHandler()
	}
	const maxAnswer = 64 << 10
	client := &http.Client{
		Timeout:       5 * time.Second,
		Transport:     &http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: maxAnswer},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	ask := func(r *http.Request) (*http.Response, error) {
		req, err := http.NewRequestWithContext(r.Context(), r.Method, "http://"+addr+r.URL.Path, nil)
		if err != nil {
			return nil, err
		}
		req.Host = r.Host
		return client.Do(req)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		resp, err := ask(r)
		if err != nil {
			// certbot listens only while it renews, and scanners ask at all hours.
			log.Debug("certbot did not answer a challenge", "error", err)
			http.Error(w, "certbot is not listening", http.StatusServiceUnavailable)
			return
		}
		defer func() { _ = resp.Body.Close() }()
		w.Header().Set("Content-Type", "text/plain")
		w.WriteHeader(resp.StatusCode)
		_, _ = io.Copy(w, io.LimitReader(resp.Body, maxAnswer))
	})
}
