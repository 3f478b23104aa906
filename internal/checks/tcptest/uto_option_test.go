package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func advertising(d time.Duration) stack.TCP {
	return stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: d}}
}

func advertise(d time.Duration) func(*stack.TCP) {
	return func(s *stack.TCP) { s.UTO.Enabled, s.UTO.Advertise = true, d }
}

func carries(t *testing.T, s sim.Segment, want time.Duration) {
	t.Helper()
	if s.UTO == nil || s.UTO.Timeout() != want {
		t.Errorf("want a UTO of %v on\n%v", want, s)
	}
}

func TestUTOIsOnTheHandshakeAndTheFirstSegmentsOnly(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(10*emulator.Mbit), advertising(time.Hour), advertising(2*time.Hour))
		p.local.Send(100_000)
		p.Run(2 * time.Second)
		for want, sent := range map[time.Duration]sim.Trace{time.Hour: p.sent(0), 2 * time.Hour: p.answers(0)} {
			carries(t, sent[0], want) // the SYN or the SYN-ACK
			carries(t, sent[1], want)
			none(t, "later segments with the option", sent[3:].WithUTO())
		}
		carries(t, p.sent(0).Data()[0], time.Hour)
		equal(t, "the peer's value", p.local.Info().UTO.Remote, 2*time.Hour)
		equal(t, "our value at the peer", p.peer.Info().UTO.Remote, time.Hour)
	})
}

func TestUTOIsOffByDefaultForSendingAndReceiving(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(10*emulator.Mbit), stack.TCP{}, advertising(time.Hour))
		p.local.Send(10_000)
		p.expectDelivery(p.local, p.peer, time.Second)
		none(t, "segments with the option", p.sent(0).WithUTO())
		equal(t, "UTO", p.local.Info().UTO, stack.UTOInfo{})
		// There is no negotiation (RFC 5482, 3): the peer sends it all the same.
		carries(t, p.answers(0)[0], time.Hour)
	})
}

func TestUTOIsInSecondsThenMinutesRoundedUp(t *testing.T) {
	for d, want := range map[time.Duration]sim.UTO{
		0:                   {Value: 900},
		1500 * ms:           {Value: 2},
		32767 * time.Second: {Value: 32767},
		32768 * time.Second: {Minutes: true, Value: 547},
		32767 * time.Minute: {Minutes: true, Value: 32767},
	} {
		p := setup{}.connect(t, roomy(0), advertising(d), advertising(0))
		equal(t, "the option for "+d.String(), *p.sent(0)[0].UTO, want)
		equal(t, "the value at the peer", p.peer.Info().UTO.Remote, want.Timeout())
	}
}

func TestUTOIsSentAgainWhenItsSegmentIsResent(t *testing.T) {
	for name, c := range map[string]struct{ syns, data int }{"SYN": {1, 0}, "data": {0, 1}, "SYN and data": {1, 1}} {
		t.Run(name, func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				p := s.build(t, s.config(roomy(0), advertising(time.Hour), advertising(0)))
				p.DropNext(c.syns, func(s sim.Segment) bool { return s.From == p.local.side && s.Flags.Contains(sim.SYN) })
				p.DropNext(c.data, p.isLocalData)
				p.connect().local.Send(100)
				p.expectDelivery(p.local, p.peer, time.Minute)
				resent := p.sent(0).Resent()
				equal(t, "resends", len(resent), c.syns+c.data)
				for _, segment := range resent {
					carries(t, segment, time.Hour)
				}
			})
		})
	}
}

func TestUTOChangeGoesOutAtOnceAndThePeerIsTold(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(0), advertising(time.Hour), advertising(0))
		p.Run(time.Second)
		changed := p.peer.Extended().PeerTimeoutChanged()

		at := p.Now()
		check(p.local.Configure(advertise(time.Hour)))
		p.Run(time.Second)
		none(t, "segments for a value that did not change", p.sent(at))
		equal(t, "told of no change", isClosed(changed), false)

		at = p.Now()
		check(p.local.Configure(advertise(5 * time.Hour)))
		p.Run(roundTrip / 2)
		equal(t, "told of the change", isClosed(changed), true)
		equal(t, "the value at the peer", p.peer.Info().UTO.Remote, 5*time.Hour)
		equal(t, "the peer's timeout", p.peer.Info().UTO.Effective, 5*time.Hour)
		carries(t, p.sent(at)[0], 5*time.Hour)

		check(p.local.Configure(advertise(20 * time.Minute)))
		p.Run(time.Hour)
		equal(t, "the peer's timeout, lowered", p.peer.Info().UTO.Effective, 20*time.Minute)
		none(t, "segments long after", p.Trace.Since(at+10*time.Minute))
	})
}

func TestUTOChangeSurvivesTheLossOfItsSegment(t *testing.T) {
	for state, size := range map[string]int64{"idle": 0, "busy": sim.Endless} {
		t.Run(state, func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				p := s.connect(t, roomy(2*emulator.Mbit), advertising(time.Hour), advertising(0))
				p.local.Send(size)
				p.Run(time.Second)
				p.Path.Outage(100 * ms)
				check(p.local.Configure(advertise(5 * time.Hour)))
				p.Run(10 * time.Second)
				equal(t, "the value at the peer", p.peer.Info().UTO.Remote, 5*time.Hour)
			})
		})
	}
}

func TestUTOWaiterIsReleasedWhenTheConnectionEnds(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(0))
	changed := p.local.Extended().PeerTimeoutChanged()
	p.peer.Endpoint.Abort()
	p.Run(roundTrip)
	equal(t, "released", isClosed(changed), true)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestUTOIsSetPerStackPerListenerAndPerConnection(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), advertising(time.Hour), advertising(2*time.Hour)))
	special := stack.UTO{Enabled: true, Advertise: 3 * time.Hour, Fixed: true, Min: time.Hour, Max: 150 * time.Minute}
	tuned := must(p.Server.Listen(1))
	check(tuned.Configure(func(s *stack.TCP) { s.UTO = special }))
	ordinary := must(p.Server.Listen(2))

	first := must(p.Client.Socket())
	check(first.Configure(advertise(4 * time.Hour)))
	check(first.Connect(1))
	second := must(p.Client.Dial(2))
	p.Run(time.Second)

	equal(t, "inherited settings", tuned.Accepted[0].Extended().Extensions().UTO, special)
	equal(t, "the tuned listener's connection", tuned.Accepted[0].Info().UTO,
		stack.UTOInfo{Advertised: 3 * time.Hour, Remote: 4 * time.Hour, Effective: 150 * time.Minute})
	equal(t, "the other listener's connection", ordinary.Accepted[0].Info().UTO,
		stack.UTOInfo{Advertised: 2 * time.Hour, Remote: time.Hour, Effective: 2 * time.Hour, Changeable: true})

	check(tuned.Accepted[0].Configure(advertise(5 * time.Hour)))
	third := must(p.Client.Dial(1))
	p.Run(time.Second)
	equal(t, "the changed connection's value", first.Info().UTO.Remote, 5*time.Hour)
	equal(t, "the stack's value", second.Info().UTO.Remote, 2*time.Hour)
	equal(t, "the listener's value", third.Info().UTO.Remote, 3*time.Hour)
}

func TestUTOCanBeTurnedOnAndOffLater(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(10*emulator.Mbit), stack.TCP{}, advertising(0))
		p.local.Send(sim.Endless)
		p.Run(300 * ms)
		check(p.local.Configure(advertise(time.Hour)))
		p.Run(time.Second)
		equal(t, "the value at the peer", p.peer.Info().UTO.Remote, time.Hour)
		none(t, "packets beyond the MTU", p.Trace.Where(func(s sim.Segment) bool { return s.Size > 1500 }))

		check(p.local.Configure(func(s *stack.TCP) { s.UTO.Enabled = false }))
		check(p.peer.Configure(advertise(2 * time.Hour)))
		p.expectDelivery(p.local, p.peer, 5*time.Second)
		equal(t, "UTO", p.local.Info().UTO, stack.UTOInfo{})
	})
}

func TestUTOOfZeroOrOnAnUnacceptableSegmentIsIgnored(t *testing.T) {
	for name, seg := range map[string]sim.Segment{
		"zero seconds":       {Ack: 1, UTO: &sim.UTO{}},
		"zero minutes":       {Ack: 1, UTO: &sim.UTO{Minutes: true}},
		"wrong length":       {Ack: 1, Unknown: []byte{sim.KindUTO, 5, 0, 9, 9}},
		"outside the window": {Seq: 1 << 30, Ack: 1, UTO: &sim.UTO{Value: 9}},
		"ACK of unsent data": {Ack: 5000, UTO: &sim.UTO{Value: 9}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, sim.HostConfig{TCP: advertising(0)}, sim.Segment{UTO: &sim.UTO{Value: 3600}})
			s.ack(seg, s.Latest)
			equal(t, "the peer's value", s.conn.Info().UTO.Remote, time.Hour)
			s.ack(sim.Segment{Ack: 1, UTO: &sim.UTO{Minutes: true, Value: 120}}, s.Latest)
			equal(t, "the next good value", s.conn.Info().UTO.Remote, 2*time.Hour)
		})
	}
}

func TestMiddleboxThatDislikesTheOptionsLeavesAWorkingConnection(t *testing.T) {
	both := advertising(time.Hour)
	both.LMDR.Enabled = true
	for name, install := range map[string]func(*sim.Net){
		"strips": func(n *sim.Net) { n.Strip(sim.KindUTO, sim.KindLMDR) },
		"drops":  func(n *sim.Net) { n.Drop(func(s sim.Segment) bool { return s.UTO != nil || s.LMDR != nil }) },
	} {
		t.Run(name, func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				p := s.build(t, s.config(roomy(10*emulator.Mbit), both, both))
				install(p.Net)
				p.connect().local.Send(100_000)
				p.peer.Send(100_000)
				p.expectDelivery(p.local, p.peer, time.Minute)
				p.expectDelivery(p.peer, p.local, time.Minute)
				equal(t, "the peer's value", p.local.Info().UTO.Remote, 0)
			})
		})
	}
}

func TestUTOReachesThePeerAfterAnOutageThatLookedLikeAMiddlebox(t *testing.T) {
	// Between them, these end on tries with the option and on bare ones.
	for outage := time.Second; outage < 2*time.Minute; outage *= 2 {
		t.Run(outage.String(), func(t *testing.T) {
			p := setup{}.connect(t, roomy(0), advertising(time.Hour), advertising(0))
			p.Path.Outage(outage)
			check(p.local.Configure(advertise(5 * time.Hour)))
			p.local.Send(100)
			p.expectDelivery(p.local, p.peer, 10*time.Minute)
			p.Run(time.Second)
			equal(t, "the value at the peer", p.peer.Info().UTO.Remote, 5*time.Hour)
		})
	}
}
