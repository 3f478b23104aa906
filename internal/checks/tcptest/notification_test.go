package tcptest

import (
	"maps"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func eventsOf(h *sim.Host, kind bridge.EventKind) uint64 {
	return maps.Collect(h.Stack.TransportProtocolInstance(tcp.ProtocolNumber).(bridge.Protocol).Events().Totals())[kind]
}

func TestEachChangeOfATimeoutIsOneEvent(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(time.Hour))
	expect := func(when string, peer, inForce uint64) {
		t.Helper()
		p.Run(time.Second)
		equal(t, "changes of the peer's value "+when, eventsOf(p.Client, bridge.EventPeerUTOChanged), peer)
		equal(t, "changes of the timeout "+when, eventsOf(p.Client, bridge.EventUserTimeoutChanged), inForce)
	}
	expect("after the handshake", 1, 1)
	check(p.peer.Configure(advertise(2 * time.Hour)))
	expect("after the peer's change", 2, 2)
	check(p.local.Configure(func(s *stack.TCP) { s.UserTimeout = time.Minute }))
	expect("after our own", 2, 3)
}

func TestShutdownAndTheLastAckWakeTheirWaiters(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{}, stack.TCP{}))
	must(p.Server.Listen(sim.Port))
	var queue waiter.Queue
	endpoint, err := p.Client.Stack.NewEndpoint(tcp.ProtocolNumber, header.IPv4ProtocolNumber, &queue)
	succeed(err)
	defer endpoint.Close()
	_ = endpoint.Connect(tcpip.FullAddress{Addr: p.Server.Address(), Port: sim.Port}) // it has only started
	p.Run(time.Second)
	for _, c := range []struct {
		name  string
		how   tcpip.ShutdownFlags
		event waiter.EventMask
		after time.Duration
	}{
		{"EPOLLRDHUP", tcpip.ShutdownRead, waiter.EventRdHUp, 0},
		{"SO_LINGER", tcpip.ShutdownWrite, waiter.EventInternal, roundTrip},
	} {
		entry, woken := waiter.NewChannelEntry(c.event)
		queue.EventRegister(&entry)
		succeed(endpoint.Shutdown(c.how))
		p.Run(c.after)
		equal(t, "wake-ups for "+c.name, len(woken), 1)
		queue.EventUnregister(&entry)
	}
}

func TestRecoveriesAndTheirUndoingAreCounted(t *testing.T) {
	for _, sack := range []bool{false, true} {
		s := newScript(t, sim.HostConfig{}, sim.Segment{Timestamps: stamped.Timestamps, SACKPermitted: sack})
		s.conn.Send(10_000)
		first := s.Replies(roundTrip)[0]
		for i := range uint32(3) {
			duplicate := sim.Segment{Ack: 1}
			if sack {
				duplicate.SACK = []sim.Block{{Start: 1001, End: 2001 + 1000*i}}
			}
			s.ack(duplicate, first)
		}
		s.ack(sim.Segment{Ack: 5001}, first)
		stats := s.Server.Stack.Stats().TCP
		equal(t, "FastRetransmit", stats.FastRetransmit.Value(), 1)
		equal(t, "SACKRecovery", stats.SACKRecovery.Value() == 1, sack)
		equal(t, "FastRecovery", stats.FastRecovery.Value() == 1, !sack)
		equal(t, "SpuriousRecovery", stats.SpuriousRecovery.Value(), 1)

		s.ack(sim.Segment{Ack: 10_001}, first)
		s.conn.Send(3000)
		first = s.Replies(0)[0]
		s.awaitTimeout()
		s.ack(sim.Segment{Ack: 11_001}, first)
		equal(t, "SpuriousRTORecovery", stats.SpuriousRTORecovery.Value(), 1)
	}
}

func TestProbeSeesADSACKOnlyOnItsOwnSegment(t *testing.T) {
	var seen bool
	s := newScript(t, sim.HostConfig{Probe: func(state *tcp.TCPEndpointState) { seen = state.Sender.RACKState.DSACKSeen }}, stampedWithSACK)
	s.conn.Send(1000)
	resent := s.awaitTimeout()
	s.ack(sim.Segment{Ack: 1001}, resent)
	s.ack(sim.Segment{Ack: 1001, SACK: []sim.Block{{Start: 1, End: 1001}}}, resent)
	equal(t, "on the DSACK", seen, true)
	s.ack(sim.Segment{Ack: 1001}, resent)
	equal(t, "on the next ACK", seen, false)
}
