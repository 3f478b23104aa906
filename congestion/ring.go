package congestion

// ring is a queue whose items keep their index, from head up to tail, for life.
type ring[T any] struct {
	items      []T // a power of two of them
	head, tail int64
}

func (r *ring[T]) len() int          { return int(r.tail - r.head) }
func (r *ring[T]) at(index int64) *T { return &r.items[index&int64(len(r.items)-1)] }
func (r *ring[T]) front() *T         { return r.at(r.head) }
func (r *ring[T]) pop()              { r.head++ }

// push returns the new item's place, for the caller to fill.
func (r *ring[T]) push() *T {
	if r.len() == len(r.items) {
		r.grow()
	}
	r.tail++
	return r.at(r.tail - 1)
}

func (r *ring[T]) grow() {
	old := *r
	r.items = make([]T, max(2*len(old.items), 1))
	for i := old.head; i < old.tail; i++ {
		*r.at(i) = *old.at(i)
	}
}
