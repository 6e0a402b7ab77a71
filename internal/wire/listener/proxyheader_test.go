package listener

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	ipv4Pair = "\xcb\x00\x71\x07" + "\xc0\x00\x02\x04" + "\x9c\x41\x01\xbb" // 203.0.113.7:40001 to 192.0.2.4:443
	linkID   = "\xea\x00\x05\x01vpce"                                       // a field of Amazon's
)

func v2(command, family byte, body string) string {
	return string(binary.BigEndian.AppendUint16(append([]byte(v2Signature), command, family), uint16(len(body)))) + body
}

// withChecksum returns a header whose checksum, with skew added, lies between other fields.
func withChecksum(command, family byte, addresses string, skew uint32) string {
	header := []byte(v2(command, family, addresses+"\x03\x00\x04\x00\x00\x00\x00"+linkID))
	sum := crc32.Checksum(header, crc32.MakeTable(crc32.Castagnoli))
	binary.BigEndian.PutUint32(header[v2Fixed+len(addresses)+3:], sum+skew)
	return string(header)
}

// trickle gives text a byte at a time, as a network may.
func trickle(text string) *bufio.Reader {
	return bufio.NewReaderSize(iotest.OneByteReader(strings.NewReader(text)), maxV1Header)
}

func TestProxyHeadersOfRealBalancers(t *testing.T) {
	const none = "invalid AddrPort"
	ipv6 := "\x20\x01\x0d\xb8" + strings.Repeat("\x00", 11) + "\x07"
	for header, want := range map[string]string{
		"PROXY TCP4 203.0.113.7 192.0.2.4 40001 443\r\n":   "203.0.113.7:40001",
		"PROXY TCP6 2001:db8::7 192.0.2.4 40001 443\r\n":   "[2001:db8::7]:40001",
		"PROXY TCP6 203.0.113.7 2001:db8::4 40001 443\r\n": "203.0.113.7:40001",
		"PROXY TCP4 203.0.113.7 2001:db8::4 40001 443\r\n": "203.0.113.7:40001",
		"PROXY TCP6 ::ffff:203.0.113.7 ::1 40001 443\r\n":  "203.0.113.7:40001",
		"PROXY UNKNOWN\r\n":             none,
		"PROXY UNKNOWN ::1 ::1 1 2\r\n": none,
		v2(v2Proxy, 0x11, ipv4Pair):     "203.0.113.7:40001",
		v2(v2Proxy, 0x11, ipv4Pair+"\x04\x20\x00"+strings.Repeat("\x00", 8192)):      "203.0.113.7:40001",
		v2(v2Proxy, 0x21, ipv6+ipv6+"\x9c\x41\x01\xbb"+linkID):                       "[2001:db8::7]:40001",
		withChecksum(v2Proxy, 0x11, ipv4Pair, 0):                                     "203.0.113.7:40001",
		withChecksum(v2Local, 0x00, "", 0):                                           none,
		v2(v2Proxy, 0x00, ""):                                                        none,
		v2(v2Proxy, 0x01, ""):                                                        none,
		v2(v2Proxy, 0x00, ipv4Pair):                                                  none,
		v2(v2Proxy, 0x31, "/run/a"+strings.Repeat("\x00", 216-len("/run/a"))+linkID): none,
		v2(v2Local, 0x00, ""):                                                        none,
		v2(v2Local, 0x11, ipv4Pair):                                                  none,
		v2(v2Local, 0x11, ""):                                                        none,
	} {
		reader := trickle(header + "GET /")
		source, err := readProxyHeader(reader)
		require.NoError(t, err, "%.60q", header)
		assert.Equal(t, want, source.String(), "%.60q", header)
		rest, _ := io.ReadAll(reader)
		assert.Equal(t, "GET /", string(rest), "%.60q", header)
	}
}

func TestBadProxyHeadersAreRefused(t *testing.T) {
	for header, want := range map[string]error{
		withChecksum(v2Proxy, 0x11, ipv4Pair, 1):               errBadChecksum,
		withChecksum(v2Local, 0x00, "", 1):                     errBadChecksum,
		v2(v2Proxy, 0x11, ipv4Pair[:11]):                       errBadProxyHeader,
		v2(v2Proxy, 0x11, ipv4Pair+"\x01\x00\x09h2"):           errBadProxyHeader,
		v2(v2Proxy, 0x11, ipv4Pair+"\x03\x00\x01x"):            errBadProxyHeader,
		v2(v2Proxy, 0x11, ipv4Pair)[:20]:                       errBadProxyHeader,
		v2(v2Proxy, 0x41, ipv4Pair):                            errBadProxyHeader,
		v2(0x22, 0x11, ipv4Pair):                               errBadProxyHeader,
		v2(v2Local, 0x00, strings.Repeat("\x00", maxV2Header)): errBadProxyHeader,
		"PROXY \r\n": errBadProxyHeader,
		"PROXY TCP4 203.0.113.7 192.0.2.4 40001 443\n":               errBadProxyHeader,
		"PROXY TCP4 203.0.113.7 192.0.2.4 70000 443\r\n":             errBadProxyHeader,
		"PROXY TCP4 calls.test 192.0.2.4 40001 443\r\n":              errBadProxyHeader,
		"PROXY UNKNOWN " + strings.Repeat("x", maxV1Header) + "\r\n": errBadProxyHeader,
	} {
		_, err := readProxyHeader(trickle(header))
		assert.Equal(t, want, err, "%.60q", header)
	}
}

func TestARequestWithNoProxyHeaderIsLeftWhole(t *testing.T) {
	for _, request := range []string{"GET / HTTP/1.1\r\n", "POST /", "PROPFIND /", "\r\nGET /", "\x16\x03\x01", "P"} {
		reader := trickle(request)
		_, err := readProxyHeader(reader)
		assert.Equal(t, errNoProxyHeader, err)
		rest, _ := io.ReadAll(reader)
		assert.Equal(t, request, string(rest))
	}
}
