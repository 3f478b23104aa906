package tcptest

import (
	"fmt"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

const kindTimestamps = 8

func useCookies(h *sim.Host, always bool) {
	succeed(h.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPAlwaysUseSynCookies(always))))
}

// eachAcceptor runs a test with a scripted client, for a listener and a forwarder.
func eachAcceptor(t *testing.T, test func(*testing.T, *sim.Peer, *sim.Listener)) {
	t.Helper()
	for name, accept := range map[string]func(*sim.Host) *sim.Listener{
		"listener":  func(h *sim.Host) *sim.Listener { return must(h.Listen(sim.Port)) },
		"forwarder": func(h *sim.Host) *sim.Listener { return h.Forward(sim.Port) },
	} {
		t.Run(name, func(t *testing.T) {
			p := must(sim.NewPeer(sim.Config{}))
			defer p.Close()
			test(t, p, accept(p.Server))
		})
	}
}

func TestLastAckOfTheHandshakeNeedsNoTimestamp(t *testing.T) {
	eachAcceptor(t, func(t *testing.T, p *sim.Peer, l *sim.Listener) {
		p.Send(sim.Segment{Flags: sim.SYN, Timestamps: stamped.Timestamps})
		p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1})
		equal(t, "connections", len(l.Accepted), 1)
	})
}

func TestHandshakeOutlivesBlindSegments(t *testing.T) {
	eachAcceptor(t, func(t *testing.T, p *sim.Peer, l *sim.Listener) {
		p.Send(sim.Segment{Flags: sim.SYN})
		p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 77})
		equal(t, "the answer to a wrong ACK", p.Latest.Flags, sim.RST)
		p.Send(sim.Segment{Flags: sim.RST, Seq: 2})
		equal(t, "the answer to a reset in the window", p.Latest.Flags, sim.ACK)
		equal(t, "connections", len(l.Accepted), 0)
		p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1})
		equal(t, "connections after the right ACK", len(l.Accepted), 1)
	})
}

func TestSlowHandshakeCausesNoTimeout(t *testing.T) {
	const long = 1500 * ms
	for _, cookies := range []bool{false, true} {
		for _, timestamps := range []bool{false, true} {
			t.Run(fmt.Sprint("cookies ", cookies, "/timestamps ", timestamps), func(t *testing.T) {
				p := setup{}.build(t, setup{}.config(emulator.Symmetric(0, long, 0), stack.TCP{}, stack.TCP{}))
				useCookies(p.Server, cookies)
				if !timestamps {
					p.Strip(kindTimestamps)
				}
				for _, e := range []end{p.connect().local, p.peer} {
					if info := e.Info(); timestamps {
						between(t, "the round trip", info.RTT, long, long+32*ms)
					} else {
						equal(t, "the RTO", info.RTO, 3*time.Second)
					}
					e.Send(100_000)
				}
				p.Run(time.Minute)
				none(t, "resends", p.Trace.Data().Resent())
				equal(t, "bytes read", p.local.Received()+p.peer.Received(), 200_000)
			})
		}
	}
}

func TestSYNCookieKeepsSACKAndTheWindowScale(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		s.forwarder = false // it never sends cookies
		p := s.build(t, s.config(roomy(20*emulator.Mbit), stack.TCP{}, stack.TCP{}))
		useCookies(p.Server, true)
		p.connect().local.Send(sim.Endless)
		p.Run(2 * time.Second)
		// An unscaled window would allow 6.5 Mbit/s.
		between(t, "goodput", p.peer.Goodput(p.Now()-time.Second, p.Now()), 10, 20)
		p.DropNext(1, p.isLocalData)
		p.Run(time.Second)
		p.expectDelivery(p.local, p.peer, 2*time.Second)
		between(t, "ACKs with SACK", len(p.answers(0).Where(func(a sim.Segment) bool { return a.SACK != nil })), 1, 1000)
		expectEdgeHolds(t, p.Trace, p.peer.side)
	})
}

func TestSYNCookieNeverSkipsTheFirstBytes(t *testing.T) {
	p := must(sim.NewPeer(sim.Config{}))
	defer p.Close()
	useCookies(p.Server, true)
	l := must(p.Server.Listen(sim.Port))
	p.Send(sim.Segment{Flags: sim.SYN, MSS: 1460})
	for lost := range uint32(3) {
		p.Send(sim.Segment{Flags: sim.ACK, Seq: 2 + lost, Ack: 1, Len: 10})
	}
	equal(t, "connections without their first bytes", len(l.Accepted), 0)
	p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1, Len: 10})
	equal(t, "connections", len(l.Accepted), 1)
}

func TestCookieIsTakenThoughTheResentSYNGotAnEndpoint(t *testing.T) {
	p := setup{}.build(t, setup{}.config(emulator.Symmetric(0, 1500*ms, 0), stack.TCP{}, stack.TCP{}))
	useCookies(p.Server, true)
	p.After(time.Second, func() { useCookies(p.Server, false) })
	p.connect().peer.Send(300_000)
	p.expectDelivery(p.peer, p.local, time.Minute)
}

func TestAcceptedSocketInheritsOptions(t *testing.T) {
	for _, cookies := range []bool{false, true} {
		p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{}, stack.TCP{}))
		useCookies(p.Server, cookies)
		listener := must(p.Server.Listen(sim.Port)).Endpoint
		o, linger := listener.SocketOptions(), tcpip.LingerOption{Enabled: true, Timeout: time.Second}
		o.SetKeepAlive(true)
		o.SetDelayOption(true)
		o.SetLinger(linger)
		o.SetSendBufferSize(64<<10, true)
		o.SetReceiveBufferSize(96<<10, true)
		succeed(listener.SetSockOpt(new(tcpip.KeepaliveIdleOption(10 * time.Second))))
		succeed(listener.SetSockOpt(new(tcpip.KeepaliveIntervalOption(time.Second))))
		succeed(listener.SetSockOptInt(tcpip.KeepaliveCountOption, 2))
		succeed(listener.SetSockOptInt(tcpip.MaxSegOption, 700))
		succeed(listener.SetSockOptInt(tcpip.IPv4TTLOption, 9))

		o = p.connect().peer.Endpoint.SocketOptions()
		p.local.Send(1e6)
		p.peer.Send(1e6)
		p.RunUntil(time.Minute, func() bool { return p.local.Received()+p.peer.Received() == 2e6 })
		p.Run(roundTrip / 2)
		equal(t, "Nagle", o.GetDelayOption(), true)
		equal(t, "linger", o.GetLinger(), linger)
		equal(t, "the buffers", [2]int64{o.GetSendBufferSize(), o.GetReceiveBufferSize()}, [2]int64{64 << 10, 96 << 10})
		ttl, _ := p.peer.Endpoint.GetSockOptInt(tcpip.IPv4TTLOption)
		equal(t, "the TTL", ttl, 9)
		none(t, "segments above TCP_MAXSEG", p.Trace.Where(func(s sim.Segment) bool { return s.Len > 700 }))
		p.Path.Outage(emulator.Forever)
		p.local, p.peer = p.peer, p.local
		p.expectTimeout(p.Now()+12*time.Second, roundTrip)
	}
}

func TestKeepAliveRunsOnAConnectionThatNeverCarriedData(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{}, stack.TCP{}))
	must(p.Server.Listen(sim.Port))
	p.local.Conn = must(p.Client.Socket())
	check(p.local.KeepAlive(10*time.Second, time.Second, 2))
	check(p.local.Connect(sim.Port))
	p.Run(2 * roundTrip)
	p.Path.Outage(emulator.Forever)
	p.expectTimeout(roundTrip+12*time.Second, ms)
}

func TestDialEndsOnTimeHoweverOftenTheHostMoves(t *testing.T) {
	for retries, lifetime := range map[int]time.Duration{2: 7 * time.Second, 6: 127 * time.Second} {
		p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{}, stack.TCP{}))
		p.Path.Outage(emulator.Forever)
		p.local.Conn = must(p.Client.Socket())
		succeed(p.local.Endpoint.SetSockOptInt(tcpip.TCPSynCountOption, retries))
		check(p.local.Connect(sim.Port))
		for at := time.Duration(0); at < 2*lifetime; at += 2500 * ms {
			p.At(at, p.Client.Moved)
		}
		p.expectTimeout(lifetime, ms)
	}
}

func TestStrayAckDrawsNoBurstOfSYNs(t *testing.T) {
	p := must(sim.NewPeer(sim.Config{}))
	defer p.Close()
	must(p.Server.Dial(p.Port))
	p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 77})
	equal(t, "SYNs", len(p.Replies(900*ms).Where(func(s sim.Segment) bool { return s.Flags == sim.SYN })), 2)
}

func TestExtraAckDoesNotDrawAResetFromACookieListener(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), everything, everything))
	useCookies(p.Server, true)
	l := must(p.Server.Listen(sim.Port))
	p.DropNext(2, func(s sim.Segment) bool { return s.From == sim.Client && s.Flags != sim.SYN })
	p.local.Conn = must(p.Client.Dial(sim.Port))
	p.local.Send(100)
	p.Run(2 * roundTrip)
	check(p.local.Configure(advertise(time.Hour)))
	p.Run(time.Second)
	if len(l.Accepted) != 1 || l.Accepted[0].Received() != 100 {
		t.Errorf("%d connections, and the client has the error %v", len(l.Accepted), p.local.Err())
	}
}
