package relay

import "sync/atomic"

// Limit counts something that relays share, such as descriptors or bytes.
type Limit struct {
	size int64
	used atomic.Int64
	// whole is the Limit that this one is a part of, or nil.
	whole *Limit
}

// NewLimit returns a Limit of which size can be in use at once.
func NewLimit(size int64) *Limit { return &Limit{size: size} }

// Part returns a Limit of the given size, whose use counts against l too.
func (l *Limit) Part(size int64) *Limit { return &Limit{size: size, whole: l} }

// Size is how much can be in use at once.
func (l *Limit) Size() int64 { return l.size }

// Used is how much is in use now.
func (l *Limit) Used() int64 { return l.used.Load() }

// Take puts n to use if that much is left, and reports whether it was.
func (l *Limit) Take(n int64) bool {
	for {
		used := l.used.Load()
		if used+n > l.size {
			return false
		}
		if l.used.CompareAndSwap(used, used+n) {
			break
		}
	}
	if l.whole != nil && !l.whole.Take(n) {
		l.used.Add(-n)
		return false
	}
	return true
}

// Release gives back n of what was taken.
func (l *Limit) Release(n int64) {
	for ; l != nil; l = l.whole {
		l.used.Add(-n)
	}
}
