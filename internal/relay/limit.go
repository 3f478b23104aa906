package relay

import "sync/atomic"

// Limit counts something that relays share, such as descriptors or bytes.
type Limit struct {
	least, most int64
	used        atomic.Int64
	// whole is the Limit that this one is a part of, or nil.
	whole *Limit
}

// NewLimit returns a Limit of which size can be in use at once.
func NewLimit(size int64) *Limit { return &Limit{least: size, most: size} }

// Part returns a Limit of the given size, whose use counts against l too.
func (l *Limit) Part(size int64) *Limit { return l.Share(size, size) }

// Share returns a part of l for one of many users. Its size falls as l fills, so that
// however many take all they can, some is left for the next.
func (l *Limit) Share(least, most int64) *Limit { return &Limit{least: least, most: most, whole: l} }

// Size is how much can be in use now.
//
// That of a share is the dynamic threshold of Choudhury and Hahne: a multiple of what is
// free. A fixed multiple would let each greedy user halve the rest. Ours is twice the free
// fraction, so one user gets a half, and n of them in turn leave about 1/(2n).
func (l *Limit) Size() int64 {
	size := l.most
	for whole := l.whole; whole != nil; whole = whole.whole {
		free := float64(max(whole.most-whole.Used(), 0))
		size = min(size, max(l.least, int64(2*free*free/float64(max(whole.most, 1)))))
	}
	return size
}

// Used is how much is in use now.
func (l *Limit) Used() int64 { return l.used.Load() }

// Take puts n to use if that much is left, and reports whether it was.
func (l *Limit) Take(n int64) bool {
	for {
		used := l.used.Load()
		if used+n > l.Size() {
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

// Charge counts n that is in use already, whether or not that much was left.
func (l *Limit) Charge(n int64) {
	for ; l != nil; l = l.whole {
		l.used.Add(n)
	}
}

// Release gives back n of what was taken or charged.
func (l *Limit) Release(n int64) { l.Charge(-n) }
