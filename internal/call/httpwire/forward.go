package httpwire

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Forward returns r's end-to-end fields, and those that say who the caller is.
// What r says on that point is believed only if it comes from a trusted proxy.
func Forward(r *http.Request, trusted []netip.Prefix) http.Header {
	caller, proto := Caller(r, trusted), "https"
	if r.Header.Get("X-Forwarded-Proto") == "http" && Trusted(r, trusted) {
		proto = "http"
	}
	header := EndToEnd(r.Header)
	header["X-Forwarded-For"] = []string{caller}
	header["X-Real-Ip"] = []string{caller}
	header["X-Forwarded-Proto"] = []string{proto}
	return header
}

// Caller returns the address of r's peer or, if that is a trusted proxy, of the
// nearest hop before it that is not.
func Caller(r *http.Request, trusted []netip.Prefix) string {
	caller := peer(r)
	if Within(caller, trusted) {
		hops := strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")
		for _, hop := range slices.Backward(hops) {
			addr, err := netip.ParseAddr(strings.TrimSpace(hop))
			if err != nil || !Within(caller, trusted) {
				break
			}
			caller = addr.Unmap().WithZone("")
		}
	}
	return caller.String()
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
