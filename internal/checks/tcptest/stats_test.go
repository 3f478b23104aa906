package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func TestStockCountersStillCount(t *testing.T) {
	p := setup{}.bulk(t, roomy(10*emulator.Mbit), stack.TCP{}, stack.TCP{})
	p.Link(p.peer.side).Outage(2 * time.Second)
	p.expectDelivery(p.local, p.peer, 20*time.Second)
	p.Run(10 * time.Second)
	p.transfer(100_000) // the window grows back
	p.Run(roundTrip)
	p.DropNext(3, p.isLocalData)
	p.local.Send(4000)
	p.Run(time.Second)
	stats := p.local.host.Stack.Stats().TCP
	for name, counter := range map[string]*tcpip.StatCounter{
		"SlowStartRetransmits": stats.SlowStartRetransmits, "SegmentsAckedWithDSACK": stats.SegmentsAckedWithDSACK, "TLPRecovery": stats.TLPRecovery,
	} {
		between(t, name, int(counter.Value()), 1, int(stats.Retransmits.Value()))
	}
}

func TestLossThatATailProbeRepairsIsCounted(t *testing.T) {
	for lost := range 2 {
		s := newScript(t, sim.HostConfig{}, stampedWithSACK)
		s.conn.Send(3000)
		echoed := s.Replies(0)[2]
		probe := s.Replies(5 * roundTrip / 2)[0]
		if lost == 1 {
			echoed = probe
		}
		s.ack(sim.Segment{Ack: 3001}, echoed)
		s.conn.Send(1000)
		s.ack(sim.Segment{Ack: 4001}, s.Replies(roundTrip)[0])
		equal(t, "TLPRecovery", int(s.Server.Stack.Stats().TCP.TLPRecovery.Value()), lost)
	}
}

func TestProbeAndTCPInfoShowLossDetection(t *testing.T) {
	var state *tcp.TCPEndpointState
	s := newScript(t, sim.HostConfig{Probe: func(latest *tcp.TCPEndpointState) { state = latest }}, stampedWithSACK)
	s.conn.Send(10_000)
	first := s.Replies(roundTrip)[0]
	sack := func(end uint32) tcpip.CongestionControlState {
		s.ack(sim.Segment{Ack: 1, SACK: []sim.Block{{Start: 1001, End: end}}}, first)
		var info tcpip.TCPInfoOption
		succeed(s.conn.Endpoint.GetSockOpt(&info))
		return info.CcState
	}
	equal(t, "the state after one SACK", sack(2001), tcpip.Disorder)
	equal(t, "the state after three", sack(4001), tcpip.SACKRecovery)
	snd := state.Sender
	equal(t, "in recovery", snd.FastRecovery.Active, true)
	equal(t, "duplicate ACKs and SACKed packets", [2]int{snd.DupAckCount, snd.SackedOut}, [2]int{2, 3})
	equal(t, "RACK's RTT", snd.RACKState.RTT, roundTrip)
	equal(t, "the reordering window's multiplier", snd.RACKState.ReoWndIncr, 1)
	equal(t, "FACK", snd.RACKState.FACK, snd.SndUna+4000)
	equal(t, "RetransmitTS", snd.RetransmitTS, s.Trace.Resent()[0].Timestamps.Value)
	equal(t, "the highest SACK", state.SACK.MaxSACKED, snd.SndUna+4000)
}

func TestRACKCanBeTurnedOff(t *testing.T) {
	for recovery, timeouts := range map[tcpip.TCPRecovery]uint64{tcpip.TCPRACKLossDetection: 0, 0: 1} {
		p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{}, stack.TCP{}))
		succeed(p.Client.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, &recovery))
		p.connect()
		for _, packets := range []int64{10, 2} { // only the first draws three duplicate ACKs
			p.DropNext(1, p.isLocalData)
			p.local.Send(packets * 1448)
			p.expectDelivery(p.local, p.peer, time.Second)
			p.Run(roundTrip)
		}
		equal(t, "timeouts", p.local.Info().Timeouts, timeouts)
	}
}
