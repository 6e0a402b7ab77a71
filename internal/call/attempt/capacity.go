package attempt

import (
	"bytes"
	"encoding/json"
)

const atCapacity = "at_capacity"

// saysAtCapacity reports whether the body of a 429 gives at_capacity as its cause, and does
// not merely have the word somewhere. In doubt it is false, which phones nobody twice.
func saysAtCapacity(body []byte) bool {
	const maxBody = 16 << 10 // which also bounds the depth
	var word string
	var fields map[string]json.RawMessage
	switch {
	case len(body) > maxBody:
		return false
	case json.Unmarshal(body, &word) == nil:
		return word == atCapacity
	case json.Unmarshal(body, &fields) != nil:
		return string(bytes.TrimSpace(body)) == atCapacity
	}
	if flag, given := fields[atCapacity]; given {
		return string(flag) == "true"
	}
	// The first of these that is there gives the cause. FastAPI puts it under detail.
	for _, name := range []string{"error", "detail", "reason", "code", "status"} {
		if cause, given := fields[name]; given {
			return saysAtCapacity(cause)
		}
	}
	return false
}
