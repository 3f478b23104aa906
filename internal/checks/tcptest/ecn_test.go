package tcptest

import (
	"fmt"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

const (
	ece = header.TCPFlagEce
	cwr = header.TCPFlagCwr
)

var withECN = stack.TCP{ECN: true}

func hasCWR(s sim.Segment) bool { return s.Flags&(sim.SYN|cwr) == cwr }

// marking returns a path whose CoDel marks, and whose queue has room for any slow start.
func marking(rate emulator.Rate, rtt time.Duration) emulator.Config {
	path := emulator.Symmetric(rate, rtt, time.Second)
	path.Up.CoDel = emulator.CoDel{Enabled: true, ECN: emulator.ECNOn}
	path.Down.CoDel = path.Up.CoDel
	return path
}

// meanWait returns a function that gives the mean wait in a link's queue from now on.
func meanWait(link *emulator.Link) func() time.Duration {
	var total, packets time.Duration
	link.Queued = func(_ []byte, wait time.Duration) { total, packets = total+wait, packets+1 }
	return func() time.Duration { return total / packets }
}

func TestECNNeedsBothEnds(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		for _, peer := range []stack.TCP{withECN, {}, {Plain: true}} {
			p := s.connect(t, marking(2*emulator.Mbit, roundTrip), withECN, peer)
			p.local.Send(sim.Endless)
			p.Run(3 * time.Second)
			equal(t, "negotiated", p.local.Info().ECN.Negotiated, peer.ECN)
			equal(t, "marks were answered", p.local.Info().ECN.Marks > 0, peer.ECN)
			equal(t, "packets were dropped", p.Link(p.local.side).Counters().Dropped > 0, !peer.ECN)
			equal(t, "a change is refused", p.local.Configure(func(s *stack.TCP) { s.ECN = false }) != nil, true)
		}
	})
}

func TestMarksKeepTheRateWithAShortQueueAndNoDrops(t *testing.T) {
	const rate = 10 * emulator.Mbit
	for _, cc := range congestion.Algorithms() {
		for _, gso := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/GSO %t", cc, gso), func(t *testing.T) {
				s := setup{cc: cc, ipv6: gso}
				c := s.config(marking(rate, 30*ms), withECN, withECN)
				c.Client.GSO = gso
				p := s.build(t, c).connect()
				p.local.Send(sim.Endless)
				p.Run(2 * time.Second)
				wait := meanWait(p.Link(sim.Client))
				p.RunTo(10 * time.Second)
				between(t, "the share of the link", p.peer.Goodput(2*time.Second, p.Now())/float64(rate/emulator.Mbit), 0.8, 1)
				between(t, "the mean wait", wait(), 0, 8*ms)
				p.expectDelivery(p.local, p.peer, time.Second)
				none(t, "resends", p.sent(0).Resent())
				between(t, "segments with CWR", len(p.sent(0).Where(hasCWR)), max(p.local.Info().ECN.Marks-1, 1), p.local.Info().ECN.Marks)
			})
		}
	}
}

func TestBBRSharesAMarkingQueue(t *testing.T) {
	const rate = 10 * emulator.Mbit
	for _, other := range []string{"cubic", "bbr"} {
		for _, rtt := range []time.Duration{10 * ms, 30 * ms, 80 * ms} {
			c := withBBR.config(marking(rate, rtt), withECN, withECN)
			c.Trace = false
			p := withBBR.build(t, c).connect()
			sender, receiver, err := p.Connect()
			check(err)
			equal(t, "the error", sender.Endpoint.SetSockOpt(new(tcpip.CongestionControlOption(other))), nil)
			p.local.Send(sim.Endless)
			sender.Send(sim.Endless)
			p.Run(5 * time.Second)
			wait := meanWait(p.Link(sim.Client))
			p.RunTo(15 * time.Second)
			ours, theirs := p.peer.Goodput(5*time.Second, p.Now()), receiver.Goodput(5*time.Second, p.Now())
			between(t, fmt.Sprintf("BBR's share beside %s at %v", other, rtt), ours/(ours+theirs), 0.3, 0.7)
			between(t, "the share of the link", (ours+theirs)/float64(rate/emulator.Mbit), 0.85, 1)
			between(t, "the mean wait", wait(), 0, 15*ms)
			equal(t, "drops", p.Link(sim.Client).Counters().Dropped, 0)
		}
	}
}

func TestDialFallsBackWhenItsECNSetupSYNIsDropped(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(emulator.Mbit), withECN, withECN))
	p.Link(sim.Client).Filter = func(packet []byte) []byte {
		if header.TCP(header.IPv4(packet).Payload()).Flags().Intersects(ece | cwr) {
			return nil
		}
		return packet
	}
	p.connect()
	between(t, "the time to connect", p.Now(), time.Second, time.Second+2*roundTrip)
	equal(t, "either end negotiated", p.local.Info().ECN.Negotiated || p.peer.Info().ECN.Negotiated, false)
}

// fillECNWindow is fillWindow for Reno with ECN, whose ssthresh shows each response.
func fillECNWindow(t *testing.T, sack bool) (*script, sim.Trace) {
	t.Helper()
	syn := stamped
	syn.Flags, syn.SACKPermitted = ece|cwr, sack
	return fillWindow(t, sim.HostConfig{TCP: withECN, CC: "reno"}, syn)
}

// reportFirstLost acknowledges all of a window but its first segment.
func (s *script) reportFirstLost(window sim.Trace, sack bool, flags header.TCPFlags) {
	for _, arrived := range window[1:] {
		ack := sim.Segment{Ack: 1, Flags: flags}
		if sack {
			ack.SACK = []sim.Block{{Start: window[1].Seq, End: arrived.End()}}
		}
		s.ack(ack, window[0])
	}
}

func TestMarksOfOneWindowGetOneResponse(t *testing.T) {
	s, window := fillECNWindow(t, true)
	for _, arrived := range window {
		s.ack(sim.Segment{Ack: arrived.End(), Flags: ece}, arrived)
	}
	next := s.Replies(roundTrip).Data()
	equal(t, "the next window", len(next), initialWindow/2)
	equal(t, "only its first segment has CWR", hasCWR(next[0]) && len(next.Where(hasCWR)) == 1, true)
	s.ack(sim.Segment{Ack: next[0].End(), Flags: ece}, next[0])
	equal(t, "ssthresh after a mark in that window", s.conn.Info().Ssthresh, 3)
	equal(t, "marks", s.conn.Info().ECN.Marks, 2)
}

func TestMarkAndLossOfOneWindowShareAResponse(t *testing.T) {
	for _, sack := range []bool{true, false} {
		for _, markFirst := range []bool{true, false} {
			s, window := fillECNWindow(t, sack)
			if markFirst {
				s.reportFirstLost(window, sack, ece)
			} else {
				s.reportFirstLost(window, sack, 0)
			}
			resent := s.Replies(roundTrip).Resent()
			equal(t, "resends", len(resent), 1)
			none(t, "resends with CWR", resent.Where(hasCWR))
			s.ack(sim.Segment{Ack: window[initialWindow-1].End(), Flags: ece}, resent[0])
			// The SACKs before the loss is found may grow the window by two segments.
			between(t, fmt.Sprintf("ssthresh with SACK %t, mark first %t", sack, markFirst), s.conn.Info().Ssthresh, initialWindow/2, initialWindow/2+1)
		}
	}
}

func TestEifelNeverUndoesAResponseToAMark(t *testing.T) {
	for _, flags := range []header.TCPFlags{0, ece} {
		for name, provoke := range map[string]func(*script, sim.Trace){
			"timeout":         func(s *script, _ sim.Trace) { s.awaitTimeout() },
			"fast retransmit": func(s *script, window sim.Trace) { s.reportFirstLost(window[:4], false, 0) },
			"timeout after a mark": func(s *script, window sim.Trace) {
				s.ack(sim.Segment{Ack: 1, Flags: flags}, window[0])
				s.awaitTimeout()
			},
		} {
			s, window := fillECNWindow(t, false)
			provoke(s, window)
			s.Replies(10 * ms)
			s.ack(sim.Segment{Ack: window[3].End(), Flags: flags}, window[0])
			none(t, "resends after a spurious "+name, s.Replies(10*ms).Resent())
			equal(t, name+": the window stays halved", s.conn.Info().Ssthresh == initialWindow/2, flags == ece)
			equal(t, name+": it was undone", s.conn.Info().Eifel.Undos == 1, flags != ece)
		}
	}
}

func TestMarkOnTheOldPathLeavesTheNewOneAlone(t *testing.T) {
	s, window := fillECNWindow(t, true)
	s.Server.Moved()
	s.ack(sim.Segment{Ack: window[initialWindow-1].End(), Flags: ece}, window[0])
	next := s.Replies(roundTrip).Data()
	equal(t, "marks", s.conn.Info().ECN.Marks, 0)
	equal(t, "segments with CWR", len(s.Trace.Where(hasCWR)), 1)
	s.ack(sim.Segment{Ack: next[len(next)-1].End(), Flags: ece}, next[len(next)-1])
	equal(t, "marks after one on the new path", s.conn.Info().ECN.Marks, 1)
}
