package haproxy

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/membership/roster"
	"callgate/internal/printable"
)

const bySocket = "the socket"

// handler returns whole lines, or nothing for success. Where HAProxy has a
// reply for the same case, it is that one to the letter: scripts match on it.
type handler func(s *session, args arguments) string

// Command is one command of the socket.
type Command struct {
	Name, Usage, Purpose string
	Changes              bool // it changes a fleet or ends calls
	run                  handler
}

// Commands returns every command, in the order of "help".
func Commands() []Command {
	const target, changes, reads = "<backend>/<server>", true, false
	return []Command{
		{"disable server", target, "stop new calls and probes", changes, onServer(stateSetter(balancer.Maint))},
		{"enable server", target, "make a fleet ready", changes, onServer(stateSetter(balancer.Ready))},
		{"get weight", target, "report the weight, which is always 1", reads, onServer((*server).getWeight)},
		{"set maxconn server", target + " <cap>", "set a fleet's cap; 0 restores its own", changes, onServer((*server).setMaxconn)},
		{"set server", target + " state <state>", "set a fleet to ready, drain or maint", changes, onServer((*server).setServer)},
		{"set timeout", "cli <seconds>", "let this session stay idle for longer", reads, (*session).setTimeout},
		{"show backend", "", "name the backends", reads, (*session).showBackend},
		{"show info", "", "describe the process", reads, (*session).showInfo},
		{"show servers state", "[<backend>]", "list each fleet's address and state", reads, (*session).showServersState},
		{"show stat", "[<proxy> <type> <sid>] [up|no-maint]", "report the counters as CSV", reads, (*session).showStat},
		{"shutdown sessions server", target, "hang up a fleet's calls", changes, onServer((*server).shutdownSessions)},
		{"help", "[<command>]", "list the commands", reads, (*session).help},
		{"prompt", "", "turn interactive mode on or off", reads, (*session).togglePrompt},
		{"quit", "", "end the session", reads, (*session).quit},
	}
}

func (s *session) answer(words []string) string {
	for _, command := range Commands() {
		name := strings.Fields(command.Name)
		if len(words) >= len(name) && slices.Equal(words[:len(name)], name) {
			if command.Changes && !s.Settings.SocketMayChange() {
				return "Permission denied\n"
			}
			return command.run(s, words[len(name):])
		}
	}
	return "Unknown command. Please enter one of the following commands only:\n" + listCommands("")
}

func listCommands(prefix string) string {
	var list strings.Builder
	for _, command := range Commands() {
		if strings.HasPrefix(command.Name, prefix) {
			fmt.Fprintf(&list, "  %-46s : %s\n", command.Name+" "+command.Usage, command.Purpose)
		}
	}
	return list.String()
}

func (s *session) help(args arguments) string {
	list := listCommands(strings.Join(args, " "))
	if list == "" {
		list = listCommands("")
	}
	return "The following commands are valid at this level:\n" + list
}

func (s *session) togglePrompt(arguments) string {
	s.interactive = !s.interactive
	return ""
}

func (s *session) quit(arguments) string {
	s.over = true
	return ""
}

func (s *session) setTimeout(args arguments) string {
	value := args.at(1)
	switch {
	case args.at(0) != "cli":
		return "'set timeout' only supports 'cli'.\n"
	case value == "":
		return "Expects an integer value.\n"
	}
	idle, err := time.ParseDuration(value + "s")
	if strings.Trim(value, "0123456789") != "" {
		idle, err = time.ParseDuration(value)
	}
	if days, ok := strings.CutSuffix(value, "d"); ok {
		idle, err = time.ParseDuration(days + "h")
		idle = 24 * min(idle, maxSocketIdle)
	}
	if err != nil || idle < time.Second {
		return "Invalid timeout value.\n"
	}
	s.idle = min(idle, maxSocketIdle)
	return ""
}

// serverHandler is a command on one fleet.
type serverHandler func(s *server, name string, args arguments) string

// onServer resolves a first argument of the form backend/server. As in HAProxy,
// either part may be an id after a #.
func onServer(run serverHandler) handler {
	return func(s *session, args arguments) string {
		backend, name, _ := strings.Cut(args.at(0), "/")
		if backend == "" || name == "" {
			return "Require 'backend/server'.\n"
		}
		b := s.backends().find(backend)
		if b == nil {
			return "No such backend.\n"
		}
		name, found := s.serverName(b, name)
		if !found {
			return socketReply(roster.ErrUnknown)
		}
		return run(s.server, name, args[1:])
	}
}

func socketReply(err error) string {
	switch {
	case err == nil:
		return ""
	case errors.Is(err, roster.ErrUnknown):
		return "No such server.\n"
	default:
		return "Refused: " + printable.String(err.Error()) + ".\n"
	}
}

func stateSetter(to balancer.State) serverHandler {
	return func(s *server, name string, _ arguments) string {
		return socketReply(s.Roster.SetState(name, to, bySocket))
	}
}

func (s *server) setServer(name string, args arguments) string {
	if args.at(0) != "state" {
		return "usage: set server <backend>/<server> state ready | drain | maint\n"
	}
	switch to := balancer.State(args.at(1)); to {
	case balancer.Ready, balancer.Drain, balancer.Maint:
		return socketReply(s.Roster.SetState(name, to, bySocket))
	default:
		return "'set server <srv> state' expects 'ready', 'drain' and 'maint'.\n"
	}
}

func (s *server) getWeight(string, arguments) string { return "1 (initial 1)\n" }

func (s *server) setMaxconn(name string, args arguments) string {
	if len(args) == 0 {
		return "Require <maxconn>.\n"
	}
	limit, err := strconv.Atoi(args[0])
	if err != nil {
		return fmt.Sprintf("Refused: maxconn is %s: expected 1 to %d.\n", printable.Excerpt(args[0]), roster.MaxCap)
	}
	return socketReply(s.Roster.SetCap(name, limit, bySocket))
}

func (s *server) shutdownSessions(name string, _ arguments) string {
	f, err := s.Roster.Fleet(name)
	if err != nil {
		return socketReply(err)
	}
	var ids []string
	for _, call := range s.Process.List() {
		if call.On(f.Status) { // a removed fleet, or an old process, may use the name for another
			ids = append(ids, call.ID)
		}
	}
	s.Log.Logger.Info("fleet's calls hung up", "fleet", name, "calls", s.Process.HangUp(ids...), "by", bySocket)
	return ""
}
