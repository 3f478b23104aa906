//go:build !linux

package relay

import (
	"context"
	"errors"
	"net"
)

// errNeedsLinux is because a relay asks Linux whether a socket that nobody reads has failed.
var errNeedsLinux = errors.New("a relay to or from the host's own TCP needs Linux")

// HostListener is a [Listener] on the host's own TCP.
type HostListener struct{ *net.TCPListener }

// Accept always fails.
func (*HostListener) Accept() (Conn, error) { return nil, errNeedsLinux }

// ListenHost always fails.
func ListenHost(context.Context, string, *Limit) (*HostListener, error) { return nil, errNeedsLinux }

// DialHost returns a [Dialer] that always fails.
func DialHost(string, *Limit) Dialer {
	return func(context.Context) (Conn, error) { return nil, errNeedsLinux }
}
