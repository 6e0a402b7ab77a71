package relay

// plantMine reaches into a call that an event loop has taken over.
func plantMine(t *Tunnel) {
	if p, ok := t.pump.(*pair); ok {
		p.loop.mu.Lock()
		defer p.loop.mu.Unlock()
		p.legs[Carrier].stream = mine{p.legs[Carrier].stream}
	}
}
