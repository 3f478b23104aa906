package tcptest

import (
	"fmt"
	"math/bits"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// evidence is what a connection has negotiated to judge its losses by.
type evidence struct{ timestamps, sack bool }

func eachEvidence(t *testing.T, test func(*testing.T, evidence)) {
	t.Helper()
	for _, e := range []evidence{{true, true}, {true, false}, {false, true}, {false, false}} {
		t.Run(fmt.Sprintf("%+v", e), func(t *testing.T) { test(t, e) })
	}
}

// connect makes a connection that has this evidence and no other.
func (e evidence) connect(t *testing.T, s setup, c sim.Config) *pair {
	t.Helper()
	c.Server.NoSACK = !e.sack
	p := s.build(t, c)
	if !e.timestamps {
		p.Strip(header.TCPOptionTS)
	}
	return p.connect()
}

// congested returns a pair whose flow has lost one packet, and is now held by its
// congestion window. So it sends evenly, and always has unsent data at hand.
func (e evidence) congested(t *testing.T, s setup, gso bool) *pair {
	t.Helper()
	c := s.config(roomy(10*emulator.Mbit), stack.TCP{}, stack.TCP{})
	c.Client.SendBuffer, c.Server.SendBuffer = 2<<20, 2<<20
	c.Client.GSO, c.Server.GSO = gso, gso
	p := e.connect(t, s, c)
	p.local.Send(sim.Endless)
	p.RunUntil(time.Minute, func() bool { return p.local.Info().InFlight > 100 })
	p.DropNext(1, p.isLocalData)
	p.Run(1500 * ms)
	return p
}

// peerProbesOnce has the peer send one keep-alive probe, a millisecond from now.
func (p *pair) peerProbesOnce() {
	check(p.peer.KeepAlive(ms, time.Minute, 9))
	p.After(2*ms, func() { p.peer.Endpoint.SocketOptions().SetKeepAlive(false) })
}

func TestBackedOffSenderResumesAtOnce(t *testing.T) {
	const oneWay = roundTrip/2 + ms
	for name, c := range map[string]struct {
		prompt func(*pair)
		// unaware is how long the sender cannot know.
		unaware time.Duration
	}{
		"it moves":              {func(p *pair) { p.local.host.Moved() }, 0},
		"its link is up":        {func(p *pair) { p.local.host.LinkUp() }, 0},
		"its peer moves":        {func(p *pair) { p.peer.host.Moved() }, oneWay},
		"its peer's link is up": {func(p *pair) { p.peer.host.LinkUp() }, oneWay},
		"its peer sends data":   {func(p *pair) { p.peer.Send(1) }, oneWay},
		"its peer probes":       {(*pair).peerProbesOnce, oneWay + ms},
	} {
		for half, outage := range []time.Duration{5 * time.Second, 5 * time.Minute} {
			t.Run(fmt.Sprint(name, "/", outage), func(t *testing.T) {
				halfOfTheEnds(t, half, func(t *testing.T, s setup) {
					p := s.bulk(t, access(2*emulator.Mbit), withLMDR, withLMDR)
					p.Path.Outage(outage)
					p.Run(outage)
					at, received := p.Now(), p.peer.Received()
					c.prompt(p)
					p.Run(c.unaware)
					// If the first segment heard acknowledges an original, Eifel goes on with new data.
					between(t, "segments on the first segment heard", len(p.sent(at).Data()), 1, initialWindow)
					// The first resend may be of data whose ACK alone was lost.
					p.Run(2 * roundTrip)
					equal(t, "new data has arrived", p.peer.Received() > received, true)
					p.expectDelivery(p.local, p.peer, 5*time.Second)
				})
			})
		}
	}
}

func TestPeerThatIsHeardButCannotHearDrawsNoFlood(t *testing.T) {
	p := setup{}.bulk(t, access(2*emulator.Mbit), stack.TCP{}, stack.TCP{})
	p.Link(p.local.side).Outage(emulator.Forever)
	p.Run(5 * time.Second)
	at, before := p.Now(), p.local.Info().Timeouts
	for range initialWindow {
		p.peer.Send(1448)
		p.Run(10 * ms)
	}
	p.Run(10 * time.Second)
	timeouts := int(p.local.Info().Timeouts - before)
	between(t, "bytes resent", bytesIn(p.sent(at).Resent()), 1, (2*timeouts+1)*1448)
}

// Stock gVisor can repair one segment per timeout here. Slow start needs only
// as many round trips as it takes to double up to the window.
func TestRecoveryAfterABurstOfLossAndATimeoutDoesNotCrawl(t *testing.T) {
	for name, lose := range map[string]func(*pair){
		"a whole window": func(*pair) {},
		"every other segment, and then the repairs": func(p *pair) {
			count := 0
			p.DropNext(40, func(s sim.Segment) bool {
				if p.isLocalData(s) {
					count++
				}
				return p.isLocalData(s) && count%2 == 0
			})
			p.Run(2 * roundTrip)
		},
		"a run of segments, and then the repairs": func(p *pair) {
			p.DropNext(60, p.isLocalData)
			p.Run(5 * roundTrip / 2)
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachEvidence(t, func(t *testing.T, e evidence) {
				for _, s := range []setup{{}, {passive: true, cc: "reno"}} {
					p := e.connect(t, s, s.config(roomy(20*emulator.Mbit), stack.TCP{}, stack.TCP{}))
					p.local.Send(sim.Endless)
					p.Run(1500 * ms)
					window := p.local.Info().InFlight
					lose(p)
					p.Link(p.local.side).Outage(time.Second)
					p.Run(time.Second)
					received := p.peer.Received()
					p.RunUntil(5*time.Second, func() bool { return p.peer.Received() > received })
					timeouts := p.local.Info().Timeouts
					between(t, "timeouts in the outage", int(timeouts), 1, 4)
					rounds := bits.Len(uint(window)) + 4
					p.expectDelivery(p.local, p.peer, time.Duration(rounds)*roundTrip)
					equal(t, "timeouts since", p.local.Info().Timeouts-timeouts, 0)
				}
			})
		})
	}
}

func TestFRTOUndoesATimeoutWithoutTimestamps(t *testing.T) {
	for _, e := range []evidence{{sack: true}, {}} {
		t.Run(fmt.Sprintf("%+v", e), func(t *testing.T) {
			halfOfTheEnds(t, 0, func(t *testing.T, s setup) {
				p := e.congested(t, s, false)
				at := p.Now()
				p.Path.Stall(1500 * ms)
				p.Run(2500 * ms)
				equal(t, "Eifel after a stall", p.local.Info().Eifel, stack.EifelInfo{Undos: 1})
				none(t, "resends after the stall", p.sent(at+1500*ms).Resent())
				between(t, "goodput", p.peer.Goodput(at+1500*ms, p.Now()), 9, 10)

				p.Path.Outage(time.Second)
				p.expectDelivery(p.local, p.peer, 10*time.Second)
				equal(t, "undos after a true loss as well", p.local.Info().Eifel.Undos, 1)
			})
		})
	}
}

// Without timestamps, only the report of the duplicate shows that a fast
// retransmit was needless, and it comes when the recovery is over (RFC 3708, 3).
func TestDSACKUndoesARecoveryLateUnlessSomethingWasLost(t *testing.T) {
	for lost, undos := range []int{1, 0} {
		t.Run(fmt.Sprint(lost, " lost"), func(t *testing.T) {
			halfOfTheEnds(t, lost, func(t *testing.T, s setup) {
				p := evidence{sack: true}.congested(t, s, false)
				before, at := p.local.Info(), p.Now()
				p.delayOneSegment(40 * ms)
				p.Run(20 * ms)
				p.DropNext(lost, p.isLocalData)
				p.Run(time.Second)

				after := p.local.Info()
				equal(t, "resends", len(p.sent(at).Resent()), 1+lost)
				reports := p.answers(at).Where(func(s sim.Segment) bool { return len(s.SACK) > 0 && s.SACK[0].End <= s.Ack })
				if lost == 0 {
					equal(t, "DSACKs", len(reports), 1)
				}
				equal(t, "Eifel", after.Eifel, stack.EifelInfo{Undos: undos})
				equal(t, "ssthresh is restored", after.Ssthresh >= before.Cwnd, undos == 1)
			})
		})
	}
}

func TestReorderingWindowAdaptsAndStillFindsLoss(t *testing.T) {
	for _, e := range []evidence{{true, true}, {false, true}} {
		t.Run(fmt.Sprintf("%+v", e), func(t *testing.T) {
			// The window is at most SRTT, and it takes CUBIC's queue to put that well above 70 ms.
			p := e.congested(t, withCUBIC, false)
			resendsFor := func(times int, late time.Duration) int {
				at := p.Now()
				for range times {
					p.delayOneSegment(late)
					p.Run(600 * ms)
				}
				return len(p.sent(at).Resent())
			}
			// Both are beyond the quarter of a round trip that RFC 8985 starts with.
			for _, late := range []time.Duration{30 * ms, 70 * ms} {
				between(t, fmt.Sprint("resends while it learns ", late), resendsFor(3, late), 1, 3)
				equal(t, fmt.Sprint("resends once it knows ", late), resendsFor(4, late), 0)
			}
			at, rtt := p.Now(), p.local.Info().RTT
			p.DropNext(1, p.isLocalData)
			p.Run(2 * rtt)
			equal(t, "resends of a true loss", len(p.sent(at).Resent()), 1)
			equal(t, "timeouts", p.local.Info().Timeouts, 0)
		})
	}
}
