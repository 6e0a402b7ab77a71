package handover

import (
	"cmp"
	"encoding/json"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// wireNames returns the path and the kind of each value that t can put in JSON.
func wireNames(path string, t reflect.Type) (names []string) {
	if t.Kind() == reflect.Pointer {
		return wireNames(path, t.Elem())
	}
	if t.Implements(reflect.TypeFor[json.Marshaler]()) {
		return []string{path + " " + t.Name()}
	}
	switch t.Kind() {
	case reflect.Slice:
		return wireNames(path+"[]", t.Elem())
	case reflect.Map:
		return wireNames(path+"{}", t.Elem())
	case reflect.Struct:
		for field := range t.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			switch {
			case field.Anonymous && name == "":
				names = append(names, wireNames(path, field.Type)...)
			case field.IsExported() && name != "-":
				names = append(names, wireNames(path+"."+cmp.Or(name, field.Name), field.Type)...)
			}
		}
		return names
	default:
		return []string{path + " " + t.Kind().String()}
	}
}

// A released process may be at the other end of any message, and JSON ignores a name
// that it does not know. So the file's lines never change; new fields may be added.
func TestMessagesKeepTheReleasedNames(t *testing.T) {
	released, err := os.ReadFile("testdata/wire-v1.txt")
	require.NoError(t, err)
	names := wireNames("", reflect.TypeFor[message]())
	for line := range strings.SplitSeq(strings.TrimSpace(string(released)), "\n") {
		assert.Contains(t, names, line)
	}
}
