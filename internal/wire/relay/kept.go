package relay

import "sync/atomic"

const (
	maxKeptByCall = 128 << 10
	maxKeptInAll  = 64 << 20
	// Chunks of one size make the memory that is counted the memory that is used.
	chunkSize = 4 << 10
)

// kept is a copy of what a carrier has sent.
type kept struct {
	inAll  *atomic.Int64 // the size of every call's chunks
	chunks [][]byte
	size   int
}

// add keeps all of p, or none if that would exceed a limit.
func (k *kept) add(p []byte) bool {
	size := k.size + len(p)
	if size > maxKeptByCall {
		return false
	}
	needed := int64((size+chunkSize-1)/chunkSize-len(k.chunks)) * chunkSize
	if needed > 0 && k.inAll.Add(needed) > maxKeptInAll {
		k.inAll.Add(-needed)
		return false
	}
	for len(p) > 0 {
		if k.size%chunkSize == 0 {
			k.chunks = append(k.chunks, make([]byte, 0, chunkSize))
		}
		last := &k.chunks[len(k.chunks)-1]
		n := min(len(p), chunkSize-len(*last))
		*last, p = append(*last, p[:n]...), p[n:]
		k.size += n
	}
	return true
}

func (k *kept) release() {
	k.inAll.Add(-int64(len(k.chunks)) * chunkSize)
	k.chunks, k.size = nil, 0
}
