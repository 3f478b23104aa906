package relay

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/uto-stack/uto-stack/internal/relay/accept"
)

var errClientGone = errors.New("the client left during the dial")

// Listener is where a relay's connections come from.
type Listener interface {
	Accept() (Conn, error)
	Close() error
}

// Dialer opens the far side for one accepted connection.
type Dialer func(context.Context) (Conn, error)

// Handler sees one accepted connection to its end.
type Handler func(ctx context.Context, near Conn) error

// Admitter decides whether there is room for near, and must not wait. If there
// is, release is called once the relay has ended.
type Admitter func(near Conn) (release func(), ok bool)

// Service is what becomes of a listener's connections.
type Service struct {
	Admit  Admitter
	Handle Handler
	// Refuse, unless nil, tells a client that was not admitted, and closes it.
	// It does so for MaxRefusals clients at once. The others are reset.
	Refuse      func(ctx context.Context, near Conn)
	MaxRefusals int
	// Report is told of every failure.
	Report func(error)
}

// Serve gives each connection from l to s.
// When ctx ends it closes l and resets the unfinished connections.
// Closing l alone lets them finish. Either way it returns once they are gone.
func Serve(ctx context.Context, l Listener, s Service) {
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	var relays sync.WaitGroup
	defer relays.Wait()

	refusals := NewLimit(int64(s.MaxRefusals))
	for near := range accept.Loop(ctx, l.Accept, s.Report) {
		switch release, ok := s.Admit(near); {
		case ok:
			relays.Go(func() {
				defer release()
				if err := s.Handle(ctx, near); err != nil && ctx.Err() == nil {
					s.Report(err)
				}
			})
		case s.Refuse != nil && refusals.Take(1):
			relays.Go(func() {
				defer refusals.Release(1)
				s.Refuse(ctx, near)
			})
		default:
			near.Abort()
		}
	}
}

// To returns a [Handler] that joins each connection to one from dial.
func To(dial Dialer) Handler {
	return func(ctx context.Context, near Conn) error {
		far, err := DialFor(ctx, near, dial)
		if err != nil {
			near.Abort()
			return err
		}
		return Join(ctx, near, far)
	}
}

// abandonable is a [Conn] that can tell a close from a half-close.
type abandonable interface{ abandoned() bool }

// DialFor ends a dial early if near's peer has gone. A peer that has only
// half-closed has not, nor has one whose data is still to be passed on.
func DialFor(ctx context.Context, near Conn, dial Dialer) (Conn, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(checkInterval):
			}
			if c, ok := near.(abandonable); near.Broken() || ok && c.abandoned() {
				cancel(errClientGone)
			}
		}
	})
	far, err := dial(ctx)
	cancel(nil)
	watcher.Wait()
	if err != nil && errors.Is(context.Cause(ctx), errClientGone) {
		err = errClientGone
	}
	return far, err
}
