package redisstore

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestURLSaysHowToReachRedis(t *testing.T) {
	secure, err := parseURL("valkeys://cache.test:6380/2")
	require.NoError(t, err)
	assert.Equal(t, "cache.test:6380", secure.direct.Addr)
	assert.NotNil(t, secure.tls())

	watched, err := parseURL("redis://one.test:26379?master_name=main&addr=two.test:26379")
	require.NoError(t, err)
	assert.Equal(t, []string{"one.test:26379", "two.test:26379"}, watched.sentinel.SentinelAddrs)
	assert.Nil(t, watched.tls())

	for _, url := range []string{"http://cache.test", "redis://cache.test?read_timeout=1h", "redis://:pass/word@cache.test"} {
		_, err := parseURL(url)
		assert.Equal(t, errURL, err, url)
	}
}

func TestErrorsShowNoPassword(t *testing.T) {
	s, err := parseURL("redis://:hunter2@cache.test")
	require.NoError(t, err)
	assert.EqualError(t, s.explain(errors.New("WRONGPASS hunter2\n")), `WRONGPASS ***\n`)
	assert.EqualError(t, s.explain(errors.New("ERR unknown command 'AUTH', with args beginning with: 'hunt")), "ERR unknown command 'AUTH'")
}
