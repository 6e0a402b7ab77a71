package listener

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"net/netip"
	"strconv"
	"strings"
)

// The PROXY protocol is read here because go-proxyproto refuses headers that real
// balancers send, and does not verify a checksum.
const (
	v1Signature = "PROXY "
	v2Signature = "\r\n\r\n\x00\r\nQUIT\n"

	maxV1Header = 128      // the protocol says 107, but allows for no zone in an address
	maxV2Header = 16 << 10 // as in HAProxy
	v2Fixed     = len(v2Signature) + 4

	v2Local, v2Proxy             = 0x20, 0x21
	v2IPv4, v2IPv6, v2Unix       = 1, 2, 3
	v2ChecksumType, v2FieldStart = 3, 3
)

var (
	errNoProxyHeader  = errors.New("no PROXY header")
	errBadProxyHeader = errors.New("a malformed PROXY header")
	errBadChecksum    = errors.New("a PROXY header with a wrong checksum")
)

// readProxyHeader returns the source that a header names. That is not valid if it
// names none, as in a balancer's own checks. With errNoProxyHeader, nothing was consumed.
func readProxyHeader(r *bufio.Reader) (netip.AddrPort, error) {
	switch {
	case startsWith(r, v1Signature):
		return readV1(r)
	case startsWith(r, v2Signature):
		return readV2(r)
	default:
		return netip.AddrPort{}, errNoProxyHeader
	}
}

// startsWith waits for no byte beyond the first that differs.
func startsWith(r *bufio.Reader, signature string) bool {
	for n := 1; n <= len(signature); n++ {
		if start, _ := r.Peek(n); string(start) != signature[:n] {
			return false
		}
	}
	return true
}

func readV1(r *bufio.Reader) (netip.AddrPort, error) {
	line, err := r.ReadSlice('\n')
	text, ended := strings.CutSuffix(string(line), "\r\n")
	if err != nil || !ended {
		return netip.AddrPort{}, errBadProxyHeader
	}
	words := strings.Split(text, " ")
	if words[1] == "UNKNOWN" {
		return netip.AddrPort{}, nil
	}
	if isTCP := words[1] == "TCP4" || words[1] == "TCP6"; !isTCP || len(words) != 6 {
		return netip.AddrPort{}, errBadProxyHeader
	}
	// A dual-stack balancer may write either address in either family.
	source, badSource := netip.ParseAddr(words[2])
	_, badDestination := netip.ParseAddr(words[3])
	port, badPort := strconv.ParseUint(words[4], 10, 16)
	_, badDestinationPort := strconv.ParseUint(words[5], 10, 16)
	if errors.Join(badSource, badDestination, badPort, badDestinationPort) != nil {
		return netip.AddrPort{}, errBadProxyHeader
	}
	return netip.AddrPortFrom(source.Unmap().WithZone(""), uint16(port)), nil
}

func readV2(r *bufio.Reader) (netip.AddrPort, error) {
	fixed, err := r.Peek(v2Fixed)
	if err != nil {
		return netip.AddrPort{}, errBadProxyHeader
	}
	command, family, size := fixed[12], fixed[13]>>4, v2Fixed+int(binary.BigEndian.Uint16(fixed[14:]))
	if known := command == v2Local || command == v2Proxy; !known || size > maxV2Header {
		return netip.AddrPort{}, errBadProxyHeader
	}
	header := make([]byte, size)
	if _, err := io.ReadFull(r, header); err != nil {
		return netip.AddrPort{}, errBadProxyHeader
	}

	source, fields, ok := splitAddresses(family, header[v2Fixed:])
	if !ok && command == v2Proxy {
		return netip.AddrPort{}, errBadProxyHeader
	}
	// Only behind addresses that count is the rest sure to be fields.
	surelyFields := command == v2Proxy && source.IsValid()
	err = checkFields(header, fields)
	if malformed := err != nil && surelyFields; malformed || errors.Is(err, errBadChecksum) {
		return netip.AddrPort{}, err
	}
	if command == v2Local {
		return netip.AddrPort{}, nil
	}
	return source, nil
}

// splitAddresses returns the source in a v2 header's body, and the fields that follow.
func splitAddresses(family byte, body []byte) (source netip.AddrPort, fields []byte, ok bool) {
	const ports, unixPaths = 4, 216
	switch family {
	case 0:
		return source, body, true
	case v2IPv4, v2IPv6:
		size := 4
		if family == v2IPv6 {
			size = 16
		}
		if len(body) >= 2*size+ports {
			addr, _ := netip.AddrFromSlice(body[:size])
			return netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(body[2*size:])), body[2*size+ports:], true
		}
	case v2Unix:
		if len(body) >= unixPaths {
			return source, body[unixPaths:], true
		}
	}
	return source, nil, false
}

// checkFields walks the fields at the end of header, and verifies the checksum if there is one.
func checkFields(header, fields []byte) error {
	for len(fields) > 0 {
		if len(fields) < v2FieldStart {
			if len(bytes.Trim(fields, "\x00")) == 0 { // padding
				return nil
			}
			return errBadProxyHeader
		}
		end := v2FieldStart + int(binary.BigEndian.Uint16(fields[1:]))
		if end > len(fields) {
			return errBadProxyHeader
		}
		if value := fields[v2FieldStart:end]; fields[0] == v2ChecksumType {
			if len(value) != crc32.Size {
				return errBadProxyHeader
			}
			sent := binary.BigEndian.Uint32(value)
			clear(value) // the sum was taken with zeros in its place
			if crc32.Checksum(header, crc32.MakeTable(crc32.Castagnoli)) != sent {
				return errBadChecksum
			}
		}
		fields = fields[end:]
	}
	return nil
}
