package relay

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/checks/must"
)

func TestHostSocketsHaveNoKeepAlive(t *testing.T) {
	l := must.Get(ListenHost(t.Context(), "127.0.0.1:0", NewLimit(maxReserve)))
	defer func() { _ = l.Close() }()
	dialed := must.Get(DialHost(l.Addr().String(), NewLimit(0))(t.Context()))
	for name, c := range map[string]Conn{"dialed": dialed, "accepted": must.Get(l.Accept())} {
		on := -1
		c.(*hostConn).inspect(func(fd int) { on = must.Get(unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE)) })
		if on != 0 {
			t.Errorf("SO_KEEPALIVE of the %s socket = %d", name, on)
		}
		_ = c.Close()
	}
}
