//go:build !linux

package relay

func plantMine(*Tunnel) {}
