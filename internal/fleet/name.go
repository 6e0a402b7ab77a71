package fleet

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"callgate/internal/printable"
)

var validName = regexp.MustCompile(`^[A-Za-z0-9_.:-]{1,64}$`)

// CheckName accepts the names that HAProxy accepts for a server, up to 64
// characters. A name of dots alone is refused, since it cannot stand in a URL.
func CheckName(s string) error {
	if !validName.MatchString(s) || strings.Trim(s, ".") == "" {
		return fmt.Errorf("%s is not a valid name: use 1 to 64 letters, digits and - _ . :", printable.Excerpt(s))
	}
	return nil
}

// NextName returns fleetN for the lowest N that is not taken.
func NextName(taken []string) string {
	return NameAll([]Spec{{}}, taken)[0].Name
}

// IsNumber reports whether name is one that [NextName] could have given.
func IsNumber(name string) bool {
	digits, ok := strings.CutPrefix(name, "fleet")
	_, err := strconv.ParseUint(digits, 10, 32)
	return ok && err == nil
}

// Distinguish marks name as origin's, in the same way in every process.
func Distinguish(name, origin string) string {
	return fmt.Sprintf("%.55s-%08x", name, crc32.ChecksumIEEE([]byte(origin)))
}

// NameAll returns a copy of specs in which each unnamed fleet is fleetN, for the
// lowest N that is neither in taken nor the name of another of the specs.
func NameAll(specs []Spec, taken []string) []Spec {
	used := make(map[string]bool, len(specs)+len(taken))
	for _, name := range taken {
		used[name] = true
	}
	for _, spec := range specs {
		used[spec.Name] = true
	}
	named, n := slices.Clone(specs), 0
	for i := range named {
		for named[i].Name == "" {
			n++
			if name := "fleet" + strconv.Itoa(n); !used[name] {
				named[i].Name = name
			}
		}
	}
	return named
}
