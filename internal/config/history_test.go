package config

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestShownPathEndsAtTheRoute(t *testing.T) {
	s := Settings{Routes: []string{"/ws", "/voice/in", "/voice"}}
	for path, want := range map[string]string{
		"/ws": "/ws", "/ws/": "/ws/", "/ws/t0ken": "/ws/…", "/ws//t0ken/more": "/ws/…", "/voice/in/t0ken": "/voice/in/…", "/voice/int0ken": "/voice/…",
		"/wss/t0ken": "/wss/…", "//ws/t0ken": "//ws/…", "/ws%2Ft0ken": "/ws/…", "/ws;t0ken": "/ws/…", "/other": "/other", "": "",
	} {
		assert.Equal(t, want, s.ShownPath(path), path)
	}
	s.Routes = []string{"/"}
	assert.Equal(t, "/…", s.ShownPath("/t0ken"))
	s.BotInPath = true
	assert.Equal(t, "/ws/support", s.ShownPath("/ws/support"))
}

func TestIDFieldIsAPathOrAHeader(t *testing.T) {
	for given, want := range map[string]string{
		"a.b": "a.b", "header:X-Id": "header:X-Id", "Header: x-id": "header:x-id", "header:": "", "header:a b": "", "a..b": "", "ns:id": "ns:id", "header": "header",
	} {
		got, err := idField(given)
		assert.Equal(t, want, got, given)
		assert.Equal(t, want == "", err != nil, given)
	}
}
