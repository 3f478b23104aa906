//go:build integration

package integration

import (
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/realtime"
)

// updateLoser loses the ACKs that reopen a closed window, from the first until
// the sender is next heard from. Nothing but a probe can end that silence.
type updateLoser struct {
	closed, probed atomic.Bool
	lost           atomic.Int32
}

func (u *updateLoser) fromReceiver(packet []byte) []byte {
	ip := header.IPv4(packet)
	switch {
	case !ip.IsValid(len(packet)) || ip.TransportProtocol() != header.TCPProtocolNumber:
	case header.TCP(ip.Payload()).WindowSize() == 0:
		u.closed.Store(true)
	case u.closed.Load() && !u.probed.Load():
		u.lost.Add(1)
		return nil
	}
	return packet
}

func (u *updateLoser) fromSender(packet []byte) []byte {
	u.probed.Store(u.lost.Load() > 0)
	return packet
}

func TestProbeFindsTheWindowThatLinuxReopenedUnheard(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	h := newHost(t)
	h.run("sh", "-c", "echo 4096 65536 65536 > /proc/sys/net/ipv4/tcp_rmem") // the namespace's own
	tun, err := h.namespace.TUN("linux0", netip.MustParsePrefix(serverIP+"/24"))
	check(t, err)
	port, fd, err := realtime.Pipe()
	check(t, err)
	cable := os.NewFile(uintptr(fd), "link")
	t.Cleanup(func() { _, _, _ = tun.Close(), port.Close(), cable.Close() })

	link, err := realtime.New(realtime.Config{
		Path:    emulator.Symmetric(0, 10*time.Millisecond, 0),
		Clients: []realtime.Port{{File: port}}, Servers: []realtime.Port{{File: tun}},
	})
	check(t, err)
	var loser updateLoser
	link.Path.Up.Filter, link.Path.Down.Filter = loser.fromSender, loser.fromReceiver
	ended := make(chan error)
	go func() { ended <- link.Run(t.Context()) }()
	t.Cleanup(func() { check(t, <-ended) })

	l := h.listen(serverIP + ":9000")
	h.serve("--link fd:3 --addr "+clientIP+"/24 --uto 1h --forward 9001="+serverIP+":9000", cable)
	sender, receiver := h.connect("127.0.0.1:9001", l)
	go func() {
		_, _ = io.Copy(sender, payload(size))
		_ = sender.(*net.TCPConn).CloseWrite()
	}()
	eventually(t, "Linux has closed its window", loser.closed.Load)

	body := newVerifier(size)
	_, err = io.Copy(body, receiver)
	check(t, err)
	body.wantAll(t)
	if loser.lost.Load() == 0 {
		t.Error("no window update was lost, so no probe was needed")
	}
}
