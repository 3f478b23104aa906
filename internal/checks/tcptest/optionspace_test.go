package tcptest

import (
	"encoding/binary"
	"fmt"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// widest has the options that take the most room.
var widest = stack.TCP{UTO: stack.UTO{Enabled: true}, LMDR: stack.LMDR{Enabled: true, Kind: 253, ExperimentID: 0x4c4d}}

// offering returns a SYN that offers SACK, and LMDR as the settings have it.
func offering(settings stack.TCP, timestamps bool) sim.Segment {
	syn := sim.Segment{SACKPermitted: true, LMDR: &sim.LMDR{Count: 7, Echo: 7, Experiment: settings.LMDR.Kind, ID: settings.LMDR.ExperimentID}}
	if timestamps {
		syn.Timestamps = &sim.Timestamps{Value: 1}
	}
	return syn
}

func TestSACKBlocksTakeTheRoomThatTheOtherOptionsLeave(t *testing.T) {
	for name, c := range map[string]struct {
		settings         stack.TCP
		timestamps       bool
		reserved, blocks int
	}{
		"timestamps":                  {stack.TCP{}, true, 12, 3},
		"timestamps, UTO":             {advertising(0), true, 16, 2},
		"timestamps, UTO, LMDR":       {everything, true, 20, 2},
		"timestamps, UTO, experiment": {widest, true, 24, 1},
		"UTO, LMDR":                   {everything, false, 8, 3},
		"UTO, experiment":             {widest, false, 12, 3},
		"none":                        {stack.TCP{}, false, 0, 4},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, sim.HostConfig{TCP: c.settings}, offering(c.settings, c.timestamps))
			for seq := uint32(101); seq <= 901; seq += 200 {
				s.ack(sim.Segment{Seq: seq, Ack: 1, Len: 100}, s.Latest)
			}
			s.Server.Moved()
			if c.settings.UTO.Enabled {
				check(s.conn.Configure(advertise(time.Hour)))
				s.Run(0)
			}
			carriesAll := func(seg sim.Segment) {
				t.Helper()
				got := [...]bool{seg.Timestamps != nil, seg.UTO != nil, seg.LMDR != nil}
				equal(t, "timestamps, UTO and LMDR", got, [...]bool{c.timestamps, c.settings.UTO.Enabled, c.settings.LMDR.Enabled})
			}
			carriesAll(s.Latest)
			if len(s.Latest.SACK) != c.blocks || s.Latest.SACK[0] != (sim.Block{Start: 901, End: 1001}) {
				t.Errorf("want %d blocks, the newest first, on\n%v", c.blocks, s.Latest)
			}

			s.conn.Send(5000)
			full := s.Replies(0).Data()[0]
			carriesAll(full)
			equal(t, "data in a full segment", full.Len, scriptMSS-c.reserved)
			equal(t, "its SACK blocks", len(full.SACK), 0)
		})
	}
}

// headers is the size of a packet without options or data.
func (s setup) headers() int {
	if s.ipv6 {
		return header.IPv6MinimumSize + header.TCPMinimumSize
	}
	return header.IPv4MinimumSize + header.TCPMinimumSize
}

// fillsExactly checks that the largest of the packets has the given size.
func fillsExactly(t *testing.T, packets sim.Trace, size int) {
	t.Helper()
	none(t, fmt.Sprintf("packets beyond %d bytes", size), packets.Where(func(s sim.Segment) bool { return s.Size > size }))
	if len(packets.Where(func(s sim.Segment) bool { return s.Size == size })) == 0 {
		t.Errorf("no packet has all of %d bytes", size)
	}
}

// everyLayout runs a test on hosts, not yet connected, with and without each
// thing that changes how a segment is laid out.
func everyLayout(t *testing.T, path emulator.Config, settings stack.TCP, test func(*testing.T, setup, *pair)) {
	t.Helper()
	for i := range 16 {
		ipv6, sack, timestamps, gso := i&1 != 0, i&2 != 0, i&4 != 0, i&8 != 0
		t.Run(fmt.Sprintf("IPv6=%t,SACK=%t,timestamps=%t,GSO=%t", ipv6, sack, timestamps, gso), func(t *testing.T) {
			s := setup{ipv6: ipv6, seed: uint64(i)}
			c := s.config(path, settings, settings)
			c.Client.NoSACK, c.Client.GSO, c.Server.GSO = !sack, gso, gso
			p := s.build(t, c)
			if !timestamps {
				p.Strip(header.TCPOptionTS)
			}
			test(t, s, p)
		})
	}
}

func TestNoPacketExceedsTheMTU(t *testing.T) {
	everyLayout(t, rough(), widest, func(t *testing.T, _ setup, p *pair) {
		p.connect().local.host.Moved() // so that the first data has every option
		p.exchange()
		fillsExactly(t, p.Trace, 1500)
	})
}

// RFC 6691, 2: the options count against the MSS.
func TestNoSegmentExceedsThePeersMSS(t *testing.T) {
	for _, mss := range []int{48, 88, 536} {
		t.Run(fmt.Sprint(mss), func(t *testing.T) {
			everyLayout(t, rough(), widest, func(t *testing.T, s setup, p *pair) {
				p.Rewrite(func(seg sim.Segment, tcp header.TCP) {
					if seg.MSS != 0 { // gVisor puts this option first
						binary.BigEndian.PutUint16(tcp.Options()[2:], uint16(mss))
					}
				})
				p.connect().local.host.Moved() // so that the first data has every option
				p.local.Send(int64(100 * mss))
				p.peer.Send(int64(100 * mss))
				p.After(300*ms, p.local.host.Moved)
				p.expectDelivery(p.local, p.peer, 10*time.Minute)
				p.expectDelivery(p.peer, p.local, 10*time.Minute)
				fillsExactly(t, p.Trace, s.headers()+mss)
			})
		})
	}
}

func TestPacketsShrinkAfterICMPTooBig(t *testing.T) {
	const mtu = 1280
	everyLayout(t, roomy(10*emulator.Mbit), widest, func(t *testing.T, _ setup, p *pair) {
		p.connect().local.Send(sim.Endless)
		p.Run(3 * roundTrip)
		p.narrow(mtu)
		p.Run(2 * roundTrip)
		told := p.Now()
		check(p.local.Configure(advertise(time.Hour)))
		p.peer.host.Moved() // so that both options are sent with data
		p.Run(roundTrip/2 - ms)
		none(t, "packets beyond the path's MTU", p.sent(told).Where(func(s sim.Segment) bool { return s.Size > mtu }))

		// The move forgets the MTU, and the next error teaches it again.
		p.Run(3 * roundTrip)
		told = p.Now()
		check(p.local.Configure(advertise(2 * time.Hour)))
		p.expectDelivery(p.local, p.peer, time.Minute)
		none(t, "packets beyond the path's MTU", p.sent(told).Where(func(s sim.Segment) bool { return s.Size > mtu }))
		between(t, "the segment size", p.local.Info().MSS, mtu-60-24, mtu-40-12)
		equal(t, "timeouts", p.local.Info().Timeouts, 0)
		equal(t, "the value at the peer", p.peer.Info().UTO.Remote, 2*time.Hour)
	})
}

func TestDataCutBeforeUTOWasEnabledIsResentWithinTheMTU(t *testing.T) {
	everyLayout(t, roomy(10*emulator.Mbit), stack.TCP{}, func(t *testing.T, _ setup, p *pair) {
		check(p.connect().peer.Configure(advertise(0)))
		p.Run(time.Second)
		p.Path.Outage(100 * ms)
		p.local.Send(8000)
		enabled := p.Now() + ms
		p.RunTo(enabled)
		check(p.local.Configure(advertise(time.Hour)))
		p.local.CloseWrite()
		p.expectDelivery(p.local, p.peer, time.Minute)
		p.Run(time.Minute)

		fillsExactly(t, p.sent(0), 1500)
		between(t, "resent segments", len(p.sent(enabled).Resent()), 6, 30)
		equal(t, "end of file", p.peer.EOF(), true)
		equal(t, "the value at the peer", p.peer.Info().UTO.Remote, time.Hour)
	})
}
