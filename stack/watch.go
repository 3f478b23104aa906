package stack

import (
	"context"

	"github.com/uto-stack/uto-stack/watch"
)

// Watch calls [Stack.Moved] when the Linux host moves to another network, and
// [Stack.LinkUp] when its link comes back. It watches the network namespace of
// the calling thread, as [watch.Run] does. It returns the context's error when
// that ends, or else why it cannot watch.
func (s *Stack) Watch(ctx context.Context) error {
	return watch.Run(ctx, func(event watch.Event) {
		if event == watch.Moved {
			s.Moved()
		} else {
			s.LinkUp()
		}
	})
}
