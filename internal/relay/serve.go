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

// Serve joins each connection from l to one from dial, and tells report of
// every failure. When ctx ends it closes l, resets the unfinished connections
// and returns once they are gone.
func Serve(ctx context.Context, l Listener, dial Dialer, report func(error)) {
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	var relays sync.WaitGroup
	defer relays.Wait()

	var pause time.Duration
	for {
		near, err := l.Accept()
		if err == nil {
			pause = 0
			relays.Go(func() {
				if err := connect(ctx, near, dial); err != nil && ctx.Err() == nil {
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

func connect(ctx context.Context, near Conn, dial Dialer) error {
	far, err := dial(ctx)
	if err != nil {
		near.Abort()
		return err
	}
	return Join(ctx, near, far)
}
