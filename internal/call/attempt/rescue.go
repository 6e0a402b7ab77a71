package attempt

import (
	"net/http"
	"slices"
	"strings"

	"callgate/balancer"
)

// Rescue is what a [Loop] must know to move a call that a fleet accepted and then dropped,
// or to find the first fleet of one that is held.
type Rescue struct {
	Tried  []*balancer.Fleet // by the call's earlier loops
	Agreed http.Header       // the 101 that the carrier got
	Held   bool              // that 101 was our own
}

// isRescue reports whether a fleet has had the call before.
func (l *Loop) isRescue() bool { return l.Rescue != nil && l.Need != balancer.Held }

// agrees reports whether a fleet that gave this 101 speaks as the carrier expects.
func (r *Rescue) agrees(header http.Header) bool {
	const protocol = "Sec-Websocket-Protocol"
	takesAnyProtocol := r.Held && len(header[protocol]) == 0 // as most bots do, by not looking
	protocolFits := takesAnyProtocol || slices.Equal(header[protocol], r.Agreed[protocol])
	return protocolFits && slices.Equal(extensions(header), extensions(r.Agreed))
}

// extensions spells each extension in one way. Their order matters, but not that of
// their parameters (RFC 6455, section 9.1).
func extensions(header http.Header) (all []string) {
	list := strings.ToLower(strings.Join(header["Sec-Websocket-Extensions"], ","))
	list = strings.NewReplacer(" ", "", "\t", "", `"`, "").Replace(list)
	for extension := range strings.SplitSeq(list, ",") {
		if extension != "" {
			parts := strings.Split(extension, ";")
			slices.Sort(parts[1:])
			all = append(all, strings.Join(parts, ";"))
		}
	}
	return all
}
