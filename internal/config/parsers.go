package config

import (
	"reflect"
	"strconv"
	"strings"
	"time"

	"callgate/internal/fleet"
)

// A parser gives a setting's value in its one spelling, or says what was expected.
type parser struct {
	gives reflect.Type
	parse func(text string) (any, error)
}

func typed[T any](parse func(string) (T, error)) parser {
	return parser{reflect.TypeFor[T](), func(text string) (any, error) { return parse(text) }}
}

// parsers are the checks that take no arguments.
var parsers = map[string]parser{
	"bool":     typed(boolean),
	"onOrOff":  typed(onOrOff),
	"duration": typed(duration(0)),
	"timeout":  typed(duration(time.Millisecond)),
	"interval": typed(duration(fleet.MinInterval)),
	"holdTime": typed(holdTime),
	"streak":   typed(count(1, fleet.MaxStreak)),
	"cap":      typed(maxConn),
	"size":     typed(historySize),
	"statuses": typed(retryStatuses),
	"logLevel": typed(logLevel),

	"file":     typed(path), // one that is read; see Settings.Files
	"path":     typed(path),
	"fileMode": typed(fileMode),

	"address":      typed(address),
	"addressOrOff": typed(addressOrOff),
	"nameServer":   typed(nameServer),
	"networks":     typed(listOf(network)),
	"domains":      typed(listOf(domain)),
	"url":          typed(webURL),
	"baseURL":      typed(baseURL),
	"baseURLs":     typed(listOf(baseURL)),
	"redisURL":     typed(redisURL),
	"postgresURL":  typed(postgresURL),
	"fleetURL":     typed(fleetURL),

	"line":          typed(headerValue),
	"identifier":    typed(identifier),
	"email":         typed(email),
	"tokens":        typed(tokenList),
	"routes":        typed(routes),
	"webhooks":      typed(webhooks),
	"target":        typed(checkPath),
	"headers":       typed(checkHeaders),
	"idFields":      typed(listOf(idField)),
	"fleets":        typed(fleetList),
	"pool":          typed(fleet.ParsePoolName),
	"workers":       typed(listOf(worker)),
	"knownCarriers": typed(listOf(knownCarrier)),
	"carriers":      typed(carriers),
}

// parserFor reads a check tag: a name in parsers, "oneOf A B …" or "count LEAST MOST".
func parserFor(check string) parser {
	name, arguments, _ := strings.Cut(check, " ")
	switch words := strings.Fields(arguments); name {
	case "oneOf":
		return typed(oneOf(words...))
	case "count":
		least, _ := strconv.Atoi(words[0])
		most, _ := strconv.Atoi(words[1])
		return typed(count(least, most))
	}
	return parsers[check]
}
