package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// tunnel is a path that drops packets above an MTU, and sends no ICMP.
func tunnel(rate emulator.Rate, mtu int) emulator.Config {
	path := access(rate)
	path.Up.MTU, path.Down.MTU = mtu, mtu
	return path
}

// usualSize is the size of most of the packets that the end under test sent lately.
func (p *pair) usualSize() (usual int) {
	counts := map[int]int{}
	for _, s := range p.sent(p.Now() - 2*roundTrip).Data() {
		counts[s.Size]++
		if counts[s.Size] > counts[usual] {
			usual = s.Size
		}
	}
	return usual
}

// mtuSlack is the search's precision, and the room kept for LMDR.
const mtuSlack = 8 + 4

func TestMoveOntoASilentSmallMTUFindsItsSize(t *testing.T) {
	eitherMover(t, access(10*emulator.Mbit), func(t *testing.T, p *pair, tell func()) {
		p.handOver(tunnel(10*emulator.Mbit, 1280), 500*ms, emulator.Drop)
		at := p.Now()
		tell()
		p.Run(5 * time.Second)
		wait, _ := p.peer.WaitAfter(at)
		between(t, "the wait for the first byte", wait, ms, 1200*ms)
		between(t, "goodput", p.peer.Goodput(at+3*time.Second, p.Now()), 8.5, 10.5)
		between(t, "the size of packets", p.usualSize(), 1280-mtuSlack, 1280)

		p.handOver(access(10*emulator.Mbit), 0, emulator.Drop)
		tell()
		p.Run(time.Second)
		between(t, "their size on a wider path", p.usualSize(), 1496, 1500)
		p.expectDelivery(p.local, p.peer, 5*time.Second)
	})
}

func TestSmallPacketThatPassesABlackHoleCostsNoRate(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, cc string) {
		p := setup{cc: cc}.connect(t, access(10*emulator.Mbit), withLMDR, withLMDR)
		p.handOver(tunnel(10*emulator.Mbit, 1280), 0, emulator.Drop)
		p.local.host.Moved()
		// The SACK of this write's short last packet shows the others to be lost.
		p.local.Send(5000)
		p.Run(200 * ms)
		p.local.Send(sim.Endless)
		p.Run(3 * time.Second)
		between(t, "goodput", p.goodputOver(2*time.Second), 8.5, 10.5)
	})
}

func TestBlackHoleIsFoundUnannounced(t *testing.T) {
	for _, mtu := range []int{576, 1000, 1420, 1492} {
		for _, noSACK := range []bool{false, true} {
			t.Run(fmt.Sprint("MTU ", mtu, "/no SACK ", noSACK), func(t *testing.T) {
				c := setup{}.config(tunnel(2*emulator.Mbit, mtu), withLMDR, withLMDR)
				if noSACK {
					c.Client.NoSACK, c.Client.CC = true, "cubic" // BBR gets about half of the rate here
				}
				p := setup{}.build(t, c).connect()
				p.local.Send(sim.Endless)
				p.Run(20 * time.Second)
				between(t, "the size of packets", p.usualSize(), mtu-mtuSlack, mtu)
				between(t, "goodput", p.peer.Goodput(10*time.Second, p.Now()), 1.5, 2)

				// A segment with the option must pass too.
				p.local.host.Moved()
				p.expectDelivery(p.local, p.peer, 10*time.Second)
			})
		}
	}
}

func TestLostProbeIsNoCongestion(t *testing.T) {
	path := tunnel(10*emulator.Mbit, 1300)
	path.Up.Queue = 0
	p := setup{}.bulk(t, path, stack.TCP{}, stack.TCP{})
	p.Run(5 * time.Second)
	before, at := p.local.Info(), p.Now()
	p.Run(30 * time.Second)
	between(t, "lost probes", len(p.sent(at).Where(func(s sim.Segment) bool { return s.Dropped })), 1, 12)
	after := p.local.Info()
	equal(t, "ssthresh and timeouts", [2]int{after.Ssthresh, int(after.Timeouts)}, [2]int{before.Ssthresh, int(before.Timeouts)})
}

func TestOutageIsNoBlackHole(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.bulk(t, access(2*emulator.Mbit), stack.TCP{}, stack.TCP{})
		full := p.local.Info().MSS
		p.Path.Outage(20 * time.Second)
		p.Run(20 * time.Second)
		p.local.host.LinkUp()
		p.Run(5 * roundTrip)
		equal(t, "the segment size", p.local.Info().MSS, full)
	})
}

// narrow has the path refuse the local end's packets beyond an MTU, and say so by ICMP.
func (p *pair) narrow(mtu int) {
	link := p.Link(p.local.side)
	params := link.Params()
	params.MTU, params.ICMP = mtu, true
	check(link.SetParams(params))
}

func TestLargerMTUIsFoundAgain(t *testing.T) {
	for name, narrow := range map[string]func(*pair){
		"after a black hole": func(p *pair) { p.handOver(tunnel(emulator.Mbit, 1300), 0, emulator.Drop) },
		"after ICMP":         func(p *pair) { p.narrow(1300) },
	} {
		t.Run(name, func(t *testing.T) {
			p := setup{}.connect(t, access(emulator.Mbit), stack.TCP{}, stack.TCP{})
			full := p.local.Info().MSS
			narrow(p)
			p.local.Send(500_000)
			p.Run(time.Minute)
			between(t, "the segment size", p.local.Info().MSS, full-200-mtuSlack, full-200)
			p.handOver(access(emulator.Mbit), 10*time.Minute, emulator.Drop)
			p.local.Send(50_000)
			p.Run(time.Second)
			equal(t, "the segment size later", p.local.Info().MSS, full)
		})
	}
}
