package tcptest

import (
	"fmt"
	"slices"
	"testing"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// reconnect aborts the connection, and fills the window of a new one on the same stack.
func (s *script) reconnect() sim.Trace {
	s.conn.Endpoint.Abort()
	s.HostPort++
	l := must(s.Server.Listen(s.HostPort))
	syn := stampedWithSACK
	syn.Flags, syn.Window, syn.MSS = sim.SYN, 65535, scriptMSS
	s.Send(syn)
	s.Replies(roundTrip)
	s.ack(sim.Segment{Ack: 1}, s.Latest)
	s.conn = l.Accepted[0]
	s.conn.Send(sim.Endless)
	return s.Replies(roundTrip).Data()
}

// RFC 3522, step 5: an ACK of everything shows a spurious timeout only if this
// peer would have sent a DSACK, had it been answering the resend.
func TestDSACKHistoryIsPerConnection(t *testing.T) {
	for name, recovery := range map[string]tcpip.TCPRecovery{"RACK on": tcpip.TCPRACKLossDetection, "RACK off": 0} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, sim.HostConfig{}, stampedWithSACK)
			if err := s.Server.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, &recovery); err != nil {
				t.Fatal(err)
			}
			for _, c := range []struct {
				what        string
				before, now bool
				want        stack.EifelInfo
			}{
				{"a DSACK before", true, false, undoneTimeout},
				{"a DSACK on another connection", false, false, stack.EifelInfo{}},
				{"a DSACK before and on this ACK", true, true, stack.EifelInfo{}},
			} {
				window := s.reconnect()
				first, all := sim.Segment{Ack: window[0].End()}, sim.Segment{}
				if c.before {
					first.SACK = []sim.Block{span(window[:1])}
				}
				if c.now {
					all.SACK = []sim.Block{span(window[1:2])}
				}
				s.ack(first, window[0])
				s.awaitTimeout()
				all.Ack = s.sentSoFar()
				s.ack(all, window[1])
				equal(t, "Eifel with "+c.what, s.conn.Info().Eifel, c.want)
			}
		})
	}
}

// The shapes of RFC 2883's sections 4.1 and 4.2, in units of 100 bytes.
func TestReceiverReportsDuplicatesOnce(t *testing.T) {
	type blocks = []sim.Block
	units := func(from, to uint32) sim.Block { return sim.Block{Start: 1 + 100*from, End: 1 + 100*to} }
	for name, c := range map[string]struct {
		arrivals blocks
		ack      uint32
		sack     blocks
	}{
		"an old segment":             {blocks{units(0, 1), units(1, 2), units(0, 1)}, 2, blocks{units(0, 1)}},
		"an old segment, and a hole": {blocks{units(0, 1), units(2, 3), units(0, 1)}, 1, blocks{units(0, 1), units(2, 3)}},
		"a segment above a hole": {
			blocks{units(1, 2), units(2, 3), units(5, 6), units(2, 3)}, 0, blocks{units(2, 3), units(1, 3), units(5, 6)},
		},
		"the start of a segment": {blocks{units(0, 1), units(2, 3), units(0, 2)}, 3, blocks{units(0, 1)}},
		"the end of a segment":   {blocks{units(1, 2), units(0, 2)}, 2, blocks{units(1, 2)}},
		"two parts, acknowledged": {
			blocks{units(0, 1), units(2, 3), units(0, 3)}, 3, blocks{units(0, 1)},
		},
		"two parts, above a hole": {
			blocks{units(6, 7), units(1, 2), units(3, 4), units(1, 4)}, 0, blocks{units(1, 2), units(1, 4), units(6, 7)},
		},
	} {
		for _, recovery := range []tcpip.TCPRecovery{tcpip.TCPRACKLossDetection, 0} {
			t.Run(fmt.Sprint(name, "/RACK ", recovery), func(t *testing.T) {
				s := newScript(t, sim.HostConfig{}, stampedWithSACK)
				if err := s.Server.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, &recovery); err != nil {
					t.Fatal(err)
				}
				s.reconnect()
				arrive := func(b sim.Block) sim.Segment {
					s.ack(sim.Segment{Seq: b.Start, Len: int(b.End - b.Start), Ack: 1}, s.Latest)
					return s.Latest
				}
				for _, b := range c.arrivals {
					arrive(b)
				}
				if got := s.Latest; got.Ack != units(0, c.ack).End || !slices.Equal(got.SACK, c.sack) {
					t.Errorf("got %v, want ack %d and SACK %v", got, units(0, c.ack).End, c.sack)
				}
				equal(t, "the next ACK's first block", arrive(units(20, 21)).SACK[0], units(20, 21))
			})
		}
	}
}

func TestReceiverSendsNoDSACKUnlessSACKIsPermitted(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, stamped)
	for range 2 {
		s.ack(sim.Segment{Len: 100, Ack: 1}, s.Latest)
	}
	equal(t, "ACKs", len(s.Replies(roundTrip)), 2)
	equal(t, "SACK blocks", len(s.Latest.SACK), 0)
}
