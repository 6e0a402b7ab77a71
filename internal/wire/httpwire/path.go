package httpwire

import (
	"net/url"
	"strings"
)

// PathWithin reports whether path is route, or below it. It compares them as they are written.
func PathWithin(path, route string) bool {
	return strings.HasPrefix(path+"/", strings.TrimSuffix(route, "/")+"/")
}

// Segments reads path as the most lenient chain of servers would: decoded again and
// again, without tabs and line ends, with a backslash for a slash, each segment cut at
// ; ? # or NUL, and empty ones dropped. It reports false if servers could disagree on
// where the path leads, as they do over a dot segment.
func Segments(path string) ([]string, bool) {
	const maxDecodings = 3
	for range maxDecodings {
		path = decodeLeniently(path)
	}
	if decodeLeniently(path) != path {
		return nil, false
	}
	var segments []string
	for segment := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '\\' }) {
		if end := strings.IndexAny(segment, ";?#\x00"); end >= 0 {
			segment = segment[:end]
		}
		switch strings.TrimRightFunc(segment, func(r rune) bool { return r <= ' ' }) {
		case ".", "..":
			return nil, false
		case "":
		default:
			segments = append(segments, segment)
		}
	}
	return segments, true
}

// decodeLeniently decodes each valid escape, and leaves the others as they are.
func decodeLeniently(path string) string {
	if !strings.Contains(path, "%") {
		return path
	}
	var decoded strings.Builder
	for i := 0; i < len(path); i++ {
		if path[i] == '%' && i+2 < len(path) {
			if char, err := url.PathUnescape(path[i : i+3]); err == nil {
				decoded.WriteString(strings.Trim(char, "\t\r\n")) // which a URL parser of the web's kind drops
				i += 2
				continue
			}
		}
		decoded.WriteByte(path[i])
	}
	return decoded.String()
}
