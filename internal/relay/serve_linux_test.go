package relay

import (
	"context"
	"errors"
	"net"
	"syscall"
	"testing"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func admitAll(Conn) (func(), bool) { return func() {}, true }

func TestFailedDialResetsTheClient(t *testing.T) {
	l := must.Get(ListenHost(t.Context(), "127.0.0.1:0", NewLimit(maxReserve)))
	peer := dialPeer(t, l.Addr())
	reports := make(chan error, 1)
	refuse := func(context.Context) (Conn, error) { return nil, syscall.ECONNREFUSED }
	go Serve(t.Context(), l, Service{Admit: admitAll, Handle: To(refuse), Report: func(err error) { reports <- err }})

	must.EndInReset(t, peer)
	if err := <-reports; !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("reported %v", err)
	}
}

func TestDialEndsOnlyWhenItsClientHasGone(t *testing.T) {
	for name, c := range map[string]struct {
		leave func(*net.TCPConn)
		gone  bool
	}{
		"a reset":            {reset, true},
		"a close":            {func(c *net.TCPConn) { _ = c.Close() }, true},
		"a half-close":       {func(c *net.TCPConn) { _ = c.CloseWrite() }, false},
		"data, then a close": {func(c *net.TCPConn) { _, _ = c.Write([]byte("x")); _ = c.Close() }, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			peer, near := hostPair(t)
			defer near.Abort()
			c.leave(peer)
			wait := 3 * checkInterval
			if c.gone {
				wait = patience
			}
			ctx, cancel := context.WithTimeout(t.Context(), wait)
			defer cancel()
			_, err := DialFor(ctx, near, func(ctx context.Context) (Conn, error) { <-ctx.Done(); return nil, ctx.Err() })
			if errors.Is(err, errClientGone) != c.gone {
				t.Errorf("the dial ended with %v", err)
			}
		})
	}
}
