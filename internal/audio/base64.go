package audio

const notBase64 = 0xff

// sextets has the six bits for each character of both base64 alphabets.
var sextets = func() (table [256]byte) {
	for c := range table {
		table[c] = notBase64
	}
	for i, c := range "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/" {
		table[c] = byte(i)
	}
	table['-'], table['_'] = table['+'], table['/']
	return table
}()

// base64Stream decodes text that is cut at any place, which encoding/base64
// cannot do without a buffer for each stream. It skips what is not base64.
type base64Stream struct {
	bits  uint16
	count uint8 // of the bits that are not yet in a byte
}

// decode fills as much of dst as it can, and returns the text that is left.
func (s *base64Stream) decode(dst, text []byte) (data, rest []byte) {
	room := dst
	for len(text) > 0 && len(room) >= 3 {
		for s.count == 0 && len(text) >= 4 && len(room) >= 3 {
			a, b, c, d := sextets[text[0]], sextets[text[1]], sextets[text[2]], sextets[text[3]]
			if a|b|c|d == notBase64 {
				break
			}
			room[0], room[1], room[2] = a<<2|b>>4, b<<4|c>>2, c<<6|d
			room, text = room[3:], text[4:]
		}
		if len(text) > 0 && len(room) >= 3 {
			if b, whole := s.next(text[0]); whole {
				room[0], room = b, room[1:]
			}
			text = text[1:]
		}
	}
	return dst[:len(dst)-len(room)], text
}

// next takes one character, and returns the byte that it completes.
func (s *base64Stream) next(c byte) (b byte, whole bool) {
	if c == '=' {
		s.count = 0
	}
	if sextets[c] == notBase64 {
		return 0, false
	}
	s.bits, s.count = s.bits<<6|uint16(sextets[c]), s.count+6
	if s.count < 8 {
		return 0, false
	}
	s.count -= 8
	return byte(s.bits >> s.count), true
}
