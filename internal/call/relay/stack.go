package relay

// GrowStack gives a new goroutine, in one step, the stack that TLS or a log line needs. Left to
// grow by itself, the stack is copied three times with ever more frames on it.
//
//go:noinline
func GrowStack() {
	var room [24 << 10]byte
	keep(room[:])
}

//go:noinline
func keep([]byte) {}
