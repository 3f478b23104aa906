package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// weeks is beyond the 49.7 days at which 32 bits of milliseconds wrap.
const weeks = 8 * 7 * fullDay

// One early loss starts CUBIC's curve, which then runs without another.
func TestCUBICSendsSanelyAfterWeeksWithoutLoss(t *testing.T) {
	p := setup{}.bulk(t, roomy(5*emulator.Mbit), stack.TCP{}, stack.TCP{})
	p.DropNext(1, p.isLocalData)
	p.expectDelivery(p.local, p.peer, time.Second)
	p.local.Send(sim.Endless)
	p.Run(2 * time.Second)
	p.expectDelivery(p.local, p.peer, time.Second)
	resent := p.local.Info().Retransmits
	for p.Now() < weeks {
		p.local.Send(20_000)
		p.Run(2 * time.Hour)
	}
	at := p.Now()
	p.local.Send(sim.Endless)
	p.Run(3 * time.Second)
	between(t, "goodput", p.peer.Goodput(at+time.Second, p.Now()), 4.7, 5)
	between(t, "cwnd", p.local.Info().Cwnd, initialWindow, 2*sendBuffer/p.local.Info().MSS)
	equal(t, "resends since the loss", p.local.Info().Retransmits, resent)
	p.expectDelivery(p.local, p.peer, time.Second)
}

// steadyFlow is a sender alone, as real endpoints cannot stay busy for weeks in
// a test's time. Its receiver answers once a round trip, and has a fixed window.
type steadyFlow struct {
	congestion.Sender
	now         time.Duration
	acked, next congestion.Seq
	resent      int
}

const (
	steadyRoundTrip = 10 * time.Second
	steadyMSS       = 9000
	steadyWindow    = 12
)

func (f *steadyFlow) stamp() congestion.Stamp { return congestion.Stamp(f.now / ms) }

func (f *steadyFlow) SendNew(int) congestion.Burst {
	if f.next-f.acked >= steadyWindow*steadyMSS {
		return congestion.Burst{}
	}
	f.next += steadyMSS
	return congestion.Burst{Length: steadyMSS, MSS: steadyMSS, Stamp: f.stamp()}
}

func (f *steadyFlow) Resend(congestion.Range) congestion.Stamp {
	f.resent++
	return f.stamp()
}

// round sends for a round trip, and acknowledges all of it, or all but the first packet.
func (f *steadyFlow) round(loseFirst bool) {
	echo, end := f.stamp(), f.now+steadyRoundTrip
	for f.Transmit(f.now, f); f.Deadline() < end; f.Transmit(f.now, f) {
		f.now = max(f.now, f.Deadline())
		f.OnTimer(f.now)
	}
	f.now = end
	ack := congestion.Ack{Cumulative: f.next, Bare: true, Echo: echo, HasEcho: true}
	if loseFirst {
		ack.Cumulative, ack.Blocks = f.acked, []congestion.Range{{Start: f.acked + steadyMSS, End: f.next}}
	}
	f.acked = ack.Cumulative
	f.OnAck(f.now, &ack)
}

func TestBusyCUBICOverflowsNothingInWeeks(t *testing.T) {
	f := new(steadyFlow)
	f.Init(congestion.Config{MinRTO: time.Second, MaxRTO: 2 * time.Minute, SACK: true, Timestamps: true}, 0, steadyRoundTrip)
	f.round(true)
	for range 20 {
		f.round(false)
	}
	for f.now < weeks && !t.Failed() {
		f.round(false)
		if s := f.Status(); s.Cwnd < steadyWindow || s.Cwnd > 2*steadyWindow || s.InFlight != 0 || s.RTT > steadyRoundTrip || s.RTT <= 0 {
			t.Errorf("at %v: %+v", f.now, s)
		}
	}
	equal(t, "resends", f.resent, 1)
	before := f.Status().Cwnd
	f.round(true)
	f.round(false)
	equal(t, "resends after a second loss", f.resent, 2)
	between(t, "ssthresh", f.Status().Ssthresh, before/2, before*3/4)
}
