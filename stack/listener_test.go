package stack_test

import (
	"context"
	"net"
	"sync"
	"syscall"
	"testing"

	"github.com/uto-stack/uto-stack/stack"
)

func TestListenerFamilies(t *testing.T) {
	for _, c := range []struct {
		network, address string
		v4, v6           bool
	}{
		{"tcp", ":80", true, true},
		{"tcp", "0.0.0.0:80", true, true},
		{"tcp", "[::]:80", true, true},
		{"tcp4", ":80", true, false},
		{"tcp6", ":80", false, true},
		{"tcp", "localhost:80", true, false},
		{"tcp", "[::1]:80", false, true},
	} {
		s := newStack(t, stack.Config{})
		listener, err := s.Listen(c.network, c.address)
		check(t, err)
		_, err4 := s.DialContext(patient(t), "tcp4", "localhost:80")
		_, err6 := s.DialContext(patient(t), "tcp6", "localhost:80")
		if (err4 == nil) != c.v4 || (err6 == nil) != c.v6 {
			t.Errorf("%+v: IPv4 gave %v, and IPv6 %v", c, err4, err6)
		}
		if _, err := s.DialContext(patient(t), "tcp", listener.Addr().String()); err != nil {
			t.Errorf("%+v: its own address gave %v", c, err)
		}
	}
}

func TestListenErrors(t *testing.T) {
	s := newStack(t, stack.Config{})
	first, err := s.Listen("tcp", ":0")
	check(t, err)
	_, err = s.Listen("tcp", first.Addr().String())
	wantError(t, "a busy port", err, syscall.EADDRINUSE)
	_, err = s.Listen("tcp", "192.0.2.1:80")
	wantError(t, "a foreign address", err, syscall.EADDRNOTAVAIL)
}

func TestAcceptEnds(t *testing.T) {
	s := newStack(t, stack.Config{})
	listener, err := s.ListenTCP(loopbackAddr, nil)
	check(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	go cancel()
	_, err = listener.AcceptTCP(ctx)
	wantError(t, "AcceptTCP", err, context.Canceled)

	var blocked sync.WaitGroup
	for range 3 {
		blocked.Go(func() {
			_, err := listener.AcceptTCP(patient(t))
			wantError(t, "AcceptTCP", err, net.ErrClosed)
		})
	}
	check(t, listener.Close())
	blocked.Wait()
	wantError(t, "Close", listener.Close(), net.ErrClosed)
}
