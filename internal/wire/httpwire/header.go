package httpwire

import (
	"maps"
	"net/http"
	"slices"
	"strings"
)

// EndToEnd returns a copy of header without the fields that concern one
// connection only (RFC 9110, section 7.6.1).
func EndToEnd(header http.Header) http.Header {
	kept := maps.Clone(header)
	for _, listed := range header["Connection"] {
		for name := range strings.SplitSeq(listed, ",") {
			kept.Del(strings.TrimSpace(name))
		}
	}
	for _, name := range [...]string{
		"Connection", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authorization",
		"Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
	} {
		delete(kept, name)
	}
	return kept
}

// AppendFields appends header and the blank line that ends a head. The values
// must be ones that net/http has parsed, or our own: they are not checked again.
func AppendFields(head []byte, header http.Header) []byte {
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			head = appendName(head, name)
			head = append(append(append(head, ": "...), value...), "\r\n"...)
		}
	}
	return append(head, "\r\n"...)
}

// appendName restores the spellings that net/http changes, since some peers match by case.
func appendName(head []byte, name string) []byte {
	if rest, ok := strings.CutPrefix(name, "Sec-Websocket-"); ok {
		return append(append(head, "Sec-WebSocket-"...), rest...)
	}
	if name == "X-Real-Ip" {
		name = "X-Real-IP"
	}
	return append(head, name...)
}
