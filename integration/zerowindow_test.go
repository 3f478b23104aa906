//go:build integration

package integration

import (
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/checks/rig"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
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
	h.Sysctl("ipv4/tcp_rmem=4096 65536 65536")
	link, cable := h.linuxPath(emulator.Symmetric(0, 10*time.Millisecond, 0))
	var loser updateLoser
	link.Path.Up.Filter, link.Path.Down.Filter = loser.fromSender, loser.fromReceiver
	rig.Carry(t, link)

	l := h.Listen(serverIP + ":9000")
	h.serve("--link fd:3 --addr "+clientIP+"/24 --uto 1h --forward 9001="+serverIP+":9000", cable)
	sender, receiver := h.connect("127.0.0.1:9001", l)
	go func() {
		_, _ = io.Copy(sender, payload(size))
		_ = sender.(*net.TCPConn).CloseWrite()
	}()
	eventually(t, "Linux has closed its window", loser.closed.Load)

	body := newVerifier(size)
	_, err := io.Copy(body, receiver)
	check(t, err)
	body.wantAll(t)
	if loser.lost.Load() == 0 {
		t.Error("no window update was lost, so no probe was needed")
	}
}
