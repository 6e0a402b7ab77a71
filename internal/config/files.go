package config

import (
	"reflect"
	"regexp"
)

// fileSetting matches the names of the settings that hold the path of a file to read.
var fileSetting = regexp.MustCompile(`_(FILE|CA|CERT|KEY)$`)

// Files returns the path in each setting that names a file, by the setting's name.
func (s *Settings) Files() map[string]string {
	files, rules := map[string]string{}, newRules()
	for field, value := range reflect.ValueOf(*s).Fields() {
		name := field.Tag.Get("env")
		if fileSetting.MatchString(name) && !rules[name].secret && value.Kind() == reflect.String && value.String() != "" {
			files[prefix+name] = value.String()
		}
	}
	return files
}
