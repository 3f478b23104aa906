package relay

import (
	"context"
	"net"
)

// noKeepAlive overrides Go's default, which would end a silent connection in
// minutes, whatever timeout the stack's side has agreed on.
const noKeepAlive = -1

// ListenHost listens on the host's own TCP. The connections' reserves take their
// bytes from reserves.
func ListenHost(ctx context.Context, address string, reserves *Limit) (*HostListener, error) {
	l, err := (&net.ListenConfig{KeepAlive: noKeepAlive}).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return &HostListener{l.(*net.TCPListener), reserves}, nil
}

// HostListener is a [Listener] on the host's own TCP.
type HostListener struct {
	*net.TCPListener
	reserves *Limit
}

// Accept waits for the next connection.
func (l *HostListener) Accept() (Conn, error) {
	c, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return newHostConn(c, l.reserves), nil
}

// DialHost returns a [Dialer] that reaches address by the host's own TCP.
func DialHost(address string, reserves *Limit) Dialer {
	return func(ctx context.Context) (Conn, error) {
		c, err := (&net.Dialer{KeepAlive: noKeepAlive}).DialContext(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}
		return newHostConn(c.(*net.TCPConn), reserves), nil
	}
}
