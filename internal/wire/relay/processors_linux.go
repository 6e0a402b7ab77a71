package relay

import (
	"os"
	"runtime"
	"sync"
)

// processors raises GOMAXPROCS by one for each busy loop.
type processors struct {
	mu    sync.Mutex
	added int
}

// add adds n processors, or takes them away again if n is negative. Go stops following
// a container's CPU limit once GOMAXPROCS has been set, so the choice is handed back to
// it with the last one, unless the operator has made it.
func (p *processors) add(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.added += n
	if p.added == 0 && os.Getenv("GOMAXPROCS") == "" {
		runtime.SetDefaultGOMAXPROCS()
		return
	}
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + n)
}
