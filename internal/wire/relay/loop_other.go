//go:build !linux

package relay

import "time"

// Only Linux has event loops.
type loops struct{}

func startLoops(func() time.Duration) (*loops, error) { return nil, nil }
func (*loops) newPump(*Tunnel, [2]End) pump           { return nil }
func (*loops) tend()                                  {}
func (*loops) close()                                 {}

// Keep-alives alone find a vanished peer here.
func inspectSocket(int) condition { return condition{} }

func measureSocket(int) *TCP { return nil }

func peerClosed(int) bool { return false }
