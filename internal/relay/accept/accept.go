// Package accept is the one accept loop. It stands apart from package relay, because importers of the fork compile it.
package accept

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net"
	"time"
)

// Pauses after a failure. One such as EMFILE repeats at once, until some connection ends.
const (
	minPause = 5 * time.Millisecond
	maxPause = time.Second
)

// Loop is the loop from which every server takes its connections or datagrams.
// It yields each result of next, which is a method such as a listener's Accept or AcceptTCP.
// It ends once next fails with [net.ErrClosed], or fails after ctx has ended. It outlasts any
// other failure, and gives the first of a series to report, unless that is nil.
//
// It does not interrupt next, so the caller closes the listener when ctx ends.
func Loop[T any](ctx context.Context, next func() (T, error), report func(error)) iter.Seq[T] {
	return func(yield func(T) bool) {
		var pause time.Duration
		for {
			accepted, err := next()
			if err == nil {
				pause = 0
				if !yield(accepted) {
					return
				}
				continue
			}
			if ctx.Err() != nil || errors.Is(err, net.ErrClosed) {
				return
			}
			if pause == 0 && report != nil {
				report(fmt.Errorf("%w; trying again", err))
			}
			pause = min(max(2*pause, minPause), maxPause)
			select {
			case <-ctx.Done():
			case <-time.After(pause):
			}
		}
	}
}

// RetryingListener is for [net/http.Server], whose own loop ends at a lack of memory or buffers.
type RetryingListener struct{ net.Listener }

// Accept fails only once the listener is closed.
func (l RetryingListener) Accept() (net.Conn, error) {
	for c := range Loop(context.Background(), l.Listener.Accept, nil) {
		return c, nil
	}
	return nil, net.ErrClosed
}
