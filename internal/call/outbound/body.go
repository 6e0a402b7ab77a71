package outbound

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
)

var errNotAnObject = errors.New("the body must be one JSON object")

// withConfigURL returns body with url as its config_url, unless url is empty or
// the body has one; null and "" are none. It splices, where decoding and encoding
// would round large numbers and reorder keys.
func withConfigURL(body []byte, url string) ([]byte, error) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	if first, _ := decoder.Token(); first != json.Delim('{') || !json.Valid(body) {
		return nil, errNotAnObject
	}
	if url == "" {
		return body, nil
	}

	var (
		found    json.RawMessage // the last, which is the one that parsers keep
		foundEnd int
		comma    string
	)
	end := int(decoder.InputOffset())
	for decoder.More() {
		var value json.RawMessage
		key, err := decoder.Token()
		if err != nil || decoder.Decode(&value) != nil {
			return nil, errNotAnObject
		}
		end, comma = int(decoder.InputOffset()), ","
		if key == "config_url" {
			found, foundEnd = value, end
		}
	}

	quoted, _ := json.Marshal(url) // a string cannot fail
	switch string(found) {
	case "":
		return slices.Concat(body[:end], []byte(comma+`"config_url":`), quoted, body[end:]), nil
	case "null", `""`:
		return slices.Concat(body[:foundEnd-len(found)], quoted, body[foundEnd:]), nil
	default:
		return body, nil
	}
}
