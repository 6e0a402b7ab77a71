package relay

// never is a variable so that the compiler cannot tell.
var never bool

// GrowStack gives a new goroutine, in one step, the stack that TLS or a log line needs. Left to
// grow by itself, the stack is copied three times with ever more frames on it.
//
//go:noinline
func GrowStack() {
	if never { // clearing the room would cost as much as is saved
		var room [10 << 10]byte
		use(room[:])
	}
}

//go:noinline
func use([]byte) {}
