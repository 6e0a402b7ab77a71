package logging

import (
	"slices"
	"sync"
)

// Ring holds the latest values. Its zero value is empty, and it is safe for concurrent use.
type Ring[T any] struct {
	mu     sync.Mutex
	values []T
}

// Add appends value, and forgets all but the last keep.
func (r *Ring[T]) Add(value T, keep int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.values = append(r.values[max(len(r.values)+1-keep, 0):], value)
}

// List returns the values, oldest first.
func (r *Ring[T]) List() []T {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.values)
}
