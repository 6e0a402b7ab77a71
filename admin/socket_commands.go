package admin

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"callgate/balancer"
	"callgate/internal/fleet/roster"
	"callgate/internal/printable"
)

const bySocket = "the socket"

// socketHandler returns whole lines, or nothing for success. Where HAProxy has a
// reply for the same case, it is that one to the letter: scripts match on it.
type socketHandler func(s *socketSession, args socketArgs) string

type socketCommand struct {
	name, usage, purpose string
	run                  socketHandler
}

func socketCommands() []socketCommand {
	const server = "<backend>/<server>"
	return []socketCommand{
		{"disable server", server, "stop new calls and probes", onServer(stateSetter(balancer.Maint))},
		{"enable server", server, "make a fleet ready", onServer(stateSetter(balancer.Ready))},
		{"get weight", server, "report the weight, which is always 1", onServer((*Admin).getWeight)},
		{"set maxconn server", server + " <cap>", "set a fleet's cap; 0 restores its own", onServer((*Admin).setMaxconn)},
		{"set server", server + " state <state>", "set a fleet to ready, drain or maint", onServer((*Admin).setServer)},
		{"set timeout", "cli <seconds>", "let this session stay idle for longer", (*socketSession).setTimeout},
		{"show backend", "", "name the backend", (*socketSession).showBackend},
		{"show info", "", "describe the process", (*socketSession).showInfo},
		{"show servers state", "[<backend>]", "list each fleet's address and state", (*socketSession).showServersState},
		{"show stat", "[<proxy> <type> <sid>] [up|no-maint]", "report the counters as CSV", (*socketSession).showStat},
		{"shutdown sessions server", server, "hang up a fleet's calls", onServer((*Admin).shutdownSessions)},
		{"help", "[<command>]", "list the commands", (*socketSession).help},
		{"prompt", "", "turn interactive mode on or off", (*socketSession).togglePrompt},
		{"quit", "", "end the session", (*socketSession).quit},
	}
}

func (s *socketSession) answer(words []string) string {
	for _, command := range socketCommands() {
		name := strings.Fields(command.name)
		if len(words) >= len(name) && slices.Equal(words[:len(name)], name) {
			return command.run(s, words[len(name):])
		}
	}
	return "Unknown command. Please enter one of the following commands only:\n" + listCommands("")
}

func listCommands(prefix string) string {
	var list strings.Builder
	for _, command := range socketCommands() {
		if strings.HasPrefix(command.name, prefix) {
			fmt.Fprintf(&list, "  %-46s : %s\n", command.name+" "+command.usage, command.purpose)
		}
	}
	return list.String()
}

func (s *socketSession) help(args socketArgs) string {
	list := listCommands(strings.Join(args, " "))
	if list == "" {
		list = listCommands("")
	}
	return "The following commands are valid at this level:\n" + list
}

func (s *socketSession) togglePrompt(socketArgs) string {
	s.interactive = !s.interactive
	return ""
}

func (s *socketSession) quit(socketArgs) string {
	s.over = true
	return ""
}

func (s *socketSession) setTimeout(args socketArgs) string {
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
type serverHandler func(a *Admin, name string, args socketArgs) string

// onServer resolves a first argument of the form backend/server. As in HAProxy,
// either part may be an id after a #.
func onServer(run serverHandler) socketHandler {
	return func(s *socketSession, args socketArgs) string {
		a := s.admin
		backend, name, _ := strings.Cut(args.at(0), "/")
		switch {
		case backend == "" || name == "":
			return "Require 'backend/server'.\n"
		case !a.isBackend(backend):
			return "No such backend.\n"
		}
		if id, numbered := strings.CutPrefix(name, "#"); numbered {
			fleets := a.Roster.Fleets()
			if n, err := strconv.Atoi(id); err == nil && n >= 1 && n <= len(fleets) {
				name = fleets[n-1].Name
			}
		}
		if _, err := a.Roster.Fleet(name); err != nil {
			return socketReply(err)
		}
		return run(a, name, args[1:])
	}
}

func (a *Admin) isBackend(name string) bool {
	return name == a.Settings.BackendName || name == "#"+strconv.Itoa(backendID)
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
	return func(a *Admin, name string, _ socketArgs) string {
		return socketReply(a.Roster.SetState(name, to, bySocket))
	}
}

func (a *Admin) setServer(name string, args socketArgs) string {
	if args.at(0) != "state" {
		return "usage: set server <backend>/<server> state ready | drain | maint\n"
	}
	switch to := balancer.State(args.at(1)); to {
	case balancer.Ready, balancer.Drain, balancer.Maint:
		return socketReply(a.Roster.SetState(name, to, bySocket))
	default:
		return "'set server <srv> state' expects 'ready', 'drain' and 'maint'.\n"
	}
}

func (a *Admin) getWeight(string, socketArgs) string { return "1 (initial 1)\n" }

func (a *Admin) setMaxconn(name string, args socketArgs) string {
	if len(args) == 0 {
		return "Require <maxconn>.\n"
	}
	limit, err := strconv.Atoi(args[0])
	if err != nil {
		return fmt.Sprintf("Refused: maxconn is %s: expected 1 to %d.\n", printable.Excerpt(args[0]), roster.MaxCap)
	}
	return socketReply(a.Roster.SetCap(name, limit, bySocket))
}

func (a *Admin) shutdownSessions(name string, _ socketArgs) string {
	var ids []string
	for _, call := range a.Process.List() {
		if call.Fleet == name {
			ids = append(ids, call.ID)
		}
	}
	a.Log.Logger.Info("fleet's calls hung up", "fleet", name, "calls", a.Process.HangUp(ids...), "by", bySocket)
	return ""
}
