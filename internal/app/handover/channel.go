package handover

import (
	"encoding/json"
	"io"
	"net"
	"sync"
	"time"

	"callgate/balancer"
	"callgate/internal/access"
	"callgate/internal/call/live"
	"callgate/internal/membership/discovery"
	"callgate/internal/membership/roster"
)

const (
	// protocolVersion must be understood by every later release, as any of them
	// may be this one's successor. Adding a field needs no new version.
	protocolVersion = 1
	maxMessage      = 64 << 20
	sendTimeout     = 2 * time.Second
)

// message is one line of JSON between two processes. One of its parts is set.
type message struct {
	Version int    `json:"version"`
	PID     int    `json:"pid,omitempty"`
	Error   string `json:"error,omitempty"`

	// Between a process and the successor that it has started, in this order.
	Prepared  bool      `json:"prepared,omitempty"`
	Snapshot  *Snapshot `json:"estate,omitempty"`
	Accepting bool      `json:"accepting,omitempty"`
	// Settings goes with Prepared, and names all that the successor knows.
	Settings []string `json:"settings,omitempty"`

	// From the upgrade command to the newest process.
	Upgrade bool `json:"upgrade,omitempty"`
	Force   bool `json:"force,omitempty"`

	// From an old process to the newest process, and back.
	Statement *balancer.Statement `json:"statement,omitempty"`
	Reply     *balancer.Reply     `json:"reply,omitempty"`
	// Carriers has the sender's own calls with a statement, and everyone's with a reply.
	// It is also sent alone: see [ControlClient.ShareLoad].
	Carriers access.Loads `json:"carriers,omitempty"`

	// From the newest process to an old process, and back.
	Query  *query  `json:"query,omitempty"`
	Answer *answer `json:"answer,omitempty"`
}

// Snapshot is what a process passes to its successor, beside the sockets.
type Snapshot struct {
	// Node names the line of processes, which is one ingress to all others.
	Node     string                        `json:"node"`
	Memories map[balancer.ID]roster.Memory `json:"memories"`
	// Lessons are what the calls have shown of the fleets and the bots.
	Lessons json.RawMessage `json:"lessons,omitempty"`
	// OldProcesses hold calls that must be counted before any new one is accepted.
	OldProcesses Accounts `json:"elders"`
	// Carriers are those processes' calls by carrier.
	Carriers access.Loads `json:"carriers,omitempty"`
	// Answers keep the fleets that were found in DNS, should the name server be down now.
	Answers discovery.Answers `json:"dns,omitempty"`
}

// Accounts are the most that each of some processes can be holding, by process id.
type Accounts map[int][]balancer.Holding

// query asks for a hang-up or, with no ids, for the list of calls.
type query struct {
	Serial uint64   `json:"serial"`
	HangUp []string `json:"hang_up,omitempty"`
}

type answer struct {
	Serial uint64      `json:"serial"`
	Calls  []live.Call `json:"calls,omitempty"`
	HungUp int         `json:"hung_up,omitempty"`
}

// channel carries messages. Any goroutine may send, and one may receive.
type channel struct {
	conn    net.Conn
	limit   io.LimitedReader
	decoder *json.Decoder
	sendMu  sync.Mutex
}

func newChannel(conn net.Conn) *channel {
	c := &channel{conn: conn, limit: io.LimitedReader{R: conn}}
	c.decoder = json.NewDecoder(&c.limit)
	return c
}

// send closes the channel if it fails, as half a message may have gone.
func (c *channel) send(m message) error {
	m.Version = protocolVersion
	c.sendMu.Lock()
	defer c.sendMu.Unlock()
	_ = c.conn.SetWriteDeadline(time.Now().Add(sendTimeout)) // if this fails, so does the write
	err := json.NewEncoder(c.conn).Encode(m)
	if err != nil {
		c.close()
	}
	return err
}

// receive waits for ever if timeout is zero.
func (c *channel) receive(timeout time.Duration) (message, error) {
	var deadline time.Time
	if timeout > 0 {
		deadline = time.Now().Add(timeout)
	}
	_ = c.conn.SetReadDeadline(deadline) // if this fails, so does the read
	c.limit.N = maxMessage
	var m message
	err := c.decoder.Decode(&m)
	return m, err
}

func (c *channel) close() { _ = c.conn.Close() }
