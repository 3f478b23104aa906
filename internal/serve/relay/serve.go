package relay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

// Pauses after a failed accept. Such a failure, EMFILE above all, repeats at
// once until some connection ends.
const (
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = time.Second
)

// Listener is where a relay's connections come from.
type Listener interface {
	Accept() (Conn, error)
	Close() error
}

// Dialer opens the far side for one accepted connection.
type Dialer func(context.Context) (Conn, error)

// Handler sees one accepted connection to its end.
type Handler func(ctx context.Context, near Conn) error

// Serve gives each connection from l to handle, and tells report of every
// failure. When ctx ends it closes l and resets the unfinished connections.
// Closing l alone lets them finish. Either way it returns once they are gone.
func Serve(ctx context.Context, l Listener, handle Handler, report func(error)) {
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	var relays sync.WaitGroup
	defer relays.Wait()

	var pause time.Duration
	for {
		near, err := l.Accept()
		if err == nil {
			pause = 0
			relays.Go(func() {
				if err := handle(ctx, near); err != nil && ctx.Err() == nil {
					report(err)
				}
			})
			continue
		}
		if ctx.Err() != nil || errors.Is(err, net.ErrClosed) {
			return
		}
		if pause == 0 {
			report(fmt.Errorf("%w; trying again", err))
		}
		pause = min(max(2*pause, minAcceptPause), maxAcceptPause)
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// To returns a [Handler] that joins each connection to one from dial.
func To(dial Dialer) Handler {
	return func(ctx context.Context, near Conn) error {
		far, err := dial(ctx)
		if err != nil {
			near.Abort()
			return err
		}
		return Join(ctx, near, far)
	}
}
