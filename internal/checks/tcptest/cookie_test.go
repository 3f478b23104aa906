package tcptest

import (
	"fmt"
	"math"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

func TestCookieWithoutTimestampsOffersHalfTheBufferUnscaled(t *testing.T) {
	for buffer, want := range map[int64]int{16 << 10: 8 << 10, 1 << 20: math.MaxUint16} {
		p, l := newListener(t, sim.HostConfig{})
		l.Endpoint.SocketOptions().SetReceiveBufferSize(buffer, true)
		useCookies(p.Server, true)
		p.Send(sim.Segment{Flags: sim.SYN, WindowScale: new(uint8)})
		equal(t, "the SYN-ACK's window", int(p.Latest.Window), want)
		p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Len: 1})
		p.Run(delayedAck)
		between(t, "the next window", int(p.Latest.Window), want-1, want)
	}
}

func TestHandshakeYieldsOnlyToACookieForItsOwnSYN(t *testing.T) {
	for _, c := range []struct {
		// cookieSYN is the number of the SYN that got a cookie, and wrongBy is added to that cookie.
		cookieSYN, wrongBy uint32
		connections        int
	}{{0, 0, 1}, {0, 4, 0}, {0, 1000, 0}, {10, 0, 0}} {
		p, l := newListener(t, sim.HostConfig{})
		var initial []uint32
		p.Rewrite(func(s sim.Segment, tcp header.TCP) {
			if s.From == sim.Server {
				initial = append(initial, tcp.SequenceNumber())
			}
		})
		useCookies(p.Server, true)
		p.Send(sim.Segment{Flags: sim.SYN, Seq: c.cookieSYN})
		useCookies(p.Server, false)
		p.Send(sim.Segment{Flags: sim.SYN})
		p.Send(sim.Segment{Flags: sim.ACK, Seq: c.cookieSYN + 1, Ack: initial[0] - initial[1] + 1 + c.wrongBy})
		equal(t, fmt.Sprintf("connections for %+v", c), len(l.Accepted), c.connections)
	}
}
