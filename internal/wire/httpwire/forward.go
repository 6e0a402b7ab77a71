package httpwire

import (
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Forward returns r's end-to-end fields, and those that say who the caller is.
// What r says on that point is believed only if it comes from a trusted proxy.
func Forward(r *http.Request, trusted []netip.Prefix) http.Header {
	caller, _ := trace(r, trusted)
	header := EndToEnd(r.Header)
	header["X-Forwarded-For"] = []string{caller.String()}
	header["X-Real-Ip"] = []string{caller.String()}
	header["X-Forwarded-Proto"] = []string{scheme(r, trusted)}
	delete(header, ForwardedHost)
	if host, said := forwardedHost(r, trusted); said {
		header[ForwardedHost] = []string{host}
	}
	return header
}

// ForwardedHost is the field in which a proxy that changes Host gives the caller's.
const ForwardedHost = "X-Forwarded-Host"

// Host returns the host that the caller asked for: the one that a trusted proxy reports,
// or else r's own. Whatever goes by the host must use this, so that all agree.
func Host(r *http.Request, trusted []netip.Prefix) string {
	if host, said := forwardedHost(r, trusted); said {
		return host
	}
	return r.Host
}

func forwardedHost(r *http.Request, trusted []netip.Prefix) (string, bool) {
	host := reported(r, ForwardedHost, trusted)
	return host, host != "" && httpguts.ValidHostHeader(host)
}

// Caller returns the address of r's peer or, if that is a trusted proxy, of the
// nearest hop before it that is not.
func Caller(r *http.Request, trusted []netip.Prefix) string {
	caller, _ := trace(r, trusted)
	return caller.String()
}

// trace returns the caller, and how many entries of X-Forwarded-For led to it.
func trace(r *http.Request, trusted []netip.Prefix) (caller netip.Addr, hops int) {
	caller = peer(r)
	if !Within(caller, trusted) {
		return caller, 0
	}
	for _, hop := range slices.Backward(items(r.Header["X-Forwarded-For"])) {
		addr, ok := parseHop(hop)
		if !ok || !Within(caller, trusted) {
			break
		}
		caller, hops = addr.Unmap().WithZone(""), hops+1
	}
	return caller, hops
}

// parseHop reads an address with or without brackets and a port. Azure's gateway
// always adds the port, and Amazon's balancer can.
func parseHop(hop string) (netip.Addr, bool) {
	hop = strings.Trim(hop, `"`)
	if addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(hop, "["), "]")); err == nil {
		return addr, true
	}
	colon := strings.LastIndexByte(hop, ':')
	if _, err := strconv.ParseUint(hop[colon+1:], 10, 16); err != nil || colon < 0 {
		return netip.Addr{}, false
	}
	addr, err := netip.ParseAddr(strings.Trim(hop[:colon], "[]"))
	return addr, err == nil
}

// reported returns what a trusted proxy says of the caller in a field, if anything. Where each
// proxy has added its own word, the one that counts stands as far from the end as the
// caller's address does.
func reported(r *http.Request, field string, trusted []netip.Prefix) string {
	if r.Header[field] == nil || !Trusted(r, trusted) {
		return ""
	}
	said := items(r.Header[field])
	if len(said) == 0 {
		return ""
	}
	_, hops := trace(r, trusted)
	return said[max(len(said)-max(hops, 1), 0)]
}

// scheme returns how the caller connected.
func scheme(r *http.Request, trusted []netip.Prefix) string {
	switch strings.ToLower(reported(r, "X-Forwarded-Proto", trusted)) {
	case "https", "wss":
		return "https"
	case "http", "ws":
		return "http"
	}
	if r.TLS == nil {
		return "http"
	}
	return "https"
}

// items returns the members of a list that may be spread over several fields.
func items(fields []string) (all []string) {
	for item := range strings.SplitSeq(strings.Join(fields, ","), ",") {
		if item = strings.TrimSpace(item); item != "" {
			all = append(all, item)
		}
	}
	return all
}

// Trusted reports whether r's peer is in one of the networks.
func Trusted(r *http.Request, networks []netip.Prefix) bool { return Within(peer(r), networks) }

// Within reports whether addr is in one of the networks.
func Within(addr netip.Addr, networks []netip.Prefix) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool {
		return network.Contains(addr.Unmap().WithZone(""))
	})
}

func peer(r *http.Request) netip.Addr {
	addr, _ := netip.ParseAddrPort(r.RemoteAddr) // our listeners are TCP
	return addr.Addr().Unmap().WithZone("")
}

// ForwardRequest returns r as the next server is to get it, with body in place of its own.
func ForwardRequest(r *http.Request, trusted []netip.Prefix, body io.Reader, length int64) *http.Request {
	target := *r.URL
	if path, _, _ := strings.Cut(r.RequestURI, "?"); strings.HasPrefix(path, "/") && !strings.HasPrefix(path, "//") {
		target.Opaque = path // or net/http would escape it in its own way
	}
	out := &http.Request{Method: r.Method, URL: &target, Host: r.Host, ContentLength: length, Header: Forward(r, trusted)}
	out.Header.Del("Expect") // net/http answers it as we read the body
	if length != 0 {
		out.Body = io.NopCloser(body)
	}
	return out
}
