package relay

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestHostSocketsHaveNoKeepAlive(t *testing.T) {
	l := must(ListenHost(t.Context(), "127.0.0.1:0"))
	defer func() { _ = l.Close() }()
	dialed := must(DialHost(l.Addr().String())(t.Context()))
	for name, c := range map[string]Conn{"dialed": dialed, "accepted": must(l.Accept())} {
		on := -1
		c.(*hostConn).inspect(func(fd int) { on = must(unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE)) })
		if on != 0 {
			t.Errorf("SO_KEEPALIVE of the %s socket = %d", name, on)
		}
		_ = c.Close()
	}
}
