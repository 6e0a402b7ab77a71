package loadgen

import (
	"cmp"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"callgate/internal/audio"
)

const (
	maxCalls     = 1_000_000
	maxFrameSize = 1 << 20
	maxMessage   = 4 << 20 // of what a bot sends
	minInterval  = 100 * time.Microsecond

	minTalkInterval = 10 * time.Millisecond
)

// CallOptions describe a call. Only URL is required.
type CallOptions struct {
	// URL is a ws, wss, http or https URL. Credentials in it are sent as Basic.
	URL    string
	Header http.Header
	// TLS gives the roots and the server name. Unless it says otherwise a call
	// shakes hands as carriers do: in full, on classical curves.
	TLS *tls.Config
	// Socket is the path of a Unix socket to connect to in place of URL's host.
	Socket string

	// Profile is Plain by default.
	Profile Profile
	// FrameSize and Interval replace the profile's. For a carrier's profile the
	// size is that of the audio, before base64.
	FrameSize int
	Interval  time.Duration
	// FlatOut sends as fast as the connection takes frames, and times none.
	FlatOut bool
	// Talk is for a bot that does not echo: the call listens and speaks in turn. It
	// needs a carrier's profile, which is then Twilio by default.
	Talk bool
	// Speech is what such a call says in each turn, [audio.Voice] by default.
	Speech *audio.Clip

	// Length is how long the call lasts; zero means until it is hung up.
	Length time.Duration
	// SetupTimeout bounds the time to the 101; it is 10 s by default.
	SetupTimeout time.Duration
	// Grace is how long an ending call waits for its last echoes, and again for
	// the other end's goodbye; it is 5 s by default.
	Grace time.Duration
}

// Options describe a run of calls.
type Options struct {
	CallOptions
	// Calls is how many to place.
	Calls int
	// Rate is how many start each second; zero starts all at once.
	Rate float64
	// Meter, if set, can be read while the run goes on.
	Meter *Meter
}

// Span returns how long the run takes if every call is answered at once.
func (o Options) Span() time.Duration { return o.arrival(o.Calls-1) + o.Length }

// arrival returns when call i starts, counted from the first.
func (o Options) arrival(i int) time.Duration {
	if o.Rate == 0 {
		return 0
	}
	return time.Duration(float64(i) / o.Rate * float64(time.Second))
}

// Validate says what is wrong with the options, if anything.
func (o Options) Validate() error {
	_, err := o.resolve()
	return err
}

func (o Options) resolve() (CallOptions, error) {
	if o.Calls < 1 || o.Calls > maxCalls {
		return CallOptions{}, fmt.Errorf("cannot place %d calls: give 1 to %d", o.Calls, maxCalls)
	}
	if usable := o.Rate == 0 || o.Rate >= 0.001; !usable {
		return CallOptions{}, fmt.Errorf("the rate is %v: give 0.001 calls a second or more, or 0 for all at once", o.Rate)
	}
	return o.CallOptions.resolve()
}

// resolve returns a checked copy with every default filled in.
func (o CallOptions) resolve() (CallOptions, error) {
	if o.Talk {
		o.Profile = cmp.Or(o.Profile, Twilio)
	}
	o.Profile = Profile(strings.ToLower(string(cmp.Or(o.Profile, Plain))))
	size, interval, ok := o.Profile.frames()
	if !ok {
		return o, fmt.Errorf("unknown profile %q: use %s", o.Profile, ProfileNames)
	}
	o.Interval = cmp.Or(o.Interval, interval)
	if o.Talk {
		if err := o.checkTalk(); err != nil {
			return o, err
		}
		size, o.Speech = o.Profile.format().Size(o.Interval), cmp.Or(o.Speech, audio.Voice())
	}
	o.FrameSize = cmp.Or(o.FrameSize, size)
	o.SetupTimeout = cmp.Or(o.SetupTimeout, 10*time.Second)
	o.Grace = cmp.Or(o.Grace, 5*time.Second)
	switch {
	case o.FrameSize < stampLen || o.FrameSize > maxFrameSize:
		return o, fmt.Errorf("the frame size is %d: give %d to %d bytes", o.FrameSize, stampLen, maxFrameSize)
	case o.Interval < minInterval:
		return o, fmt.Errorf("the interval is %v: give %v or more, or send flat out", o.Interval, minInterval)
	case min(o.Length, o.SetupTimeout, o.Grace) < 0:
		return o, errors.New("the length, the timeout and the grace cannot be negative")
	}

	u, err := parseURL(o.URL)
	if err != nil {
		return o, err
	}
	o.Header = o.Header.Clone()
	if o.Header == nil {
		o.Header = http.Header{}
	}
	if u.User != nil {
		password, _ := u.User.Password()
		o.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password)))
		u.User = nil
	}
	o.URL = u.String()

	o.TLS = o.TLS.Clone()
	if o.TLS == nil {
		o.TLS = &tls.Config{}
	}
	if o.TLS.CurvePreferences == nil {
		o.TLS.CurvePreferences = []tls.CurveID{tls.X25519, tls.CurveP256, tls.CurveP384}
	}
	o.TLS.DynamicRecordSizingDisabled = true
	return o, nil
}

func (o CallOptions) checkTalk() error {
	switch {
	case o.Profile == Plain:
		return fmt.Errorf("the profile %s has no audio to talk in: use a carrier's, such as %s", Plain, Twilio)
	case o.FlatOut || o.FrameSize != 0:
		return errors.New("a call that talks sends its audio in real time: give no frame size, and do not send flat out")
	case o.Interval < minTalkInterval || o.Interval > time.Second:
		return fmt.Errorf("the interval is %v: a call that talks needs %v to 1s", o.Interval, minTalkInterval)
	}
	return nil
}

// parseURL never quotes the URL, which may hold credentials.
func parseURL(raw string) (*url.URL, error) {
	if u, err := url.Parse(strings.TrimSpace(raw)); err == nil && u.Hostname() != "" {
		switch u.Scheme {
		case "ws", "http":
			u.Scheme = "ws"
			return u, nil
		case "wss", "https":
			u.Scheme = "wss"
			return u, nil
		}
	}
	return nil, errors.New("the URL is not a WebSocket's: give one such as wss://calls.example.com/ws/bot")
}
