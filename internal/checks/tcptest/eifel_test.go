package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// spurTO is RFC 3522's verdict on a spurious timeout.
const spurTO = 1

// bulk returns a pair whose end under test has been sending for a while.
func (s setup) bulk(t *testing.T, path emulator.Config, local, peer stack.TCP) *pair {
	t.Helper()
	p := s.connect(t, path, local, peer)
	p.local.Send(sim.Endless)
	p.Run(2 * time.Second)
	return p
}

// halfOfTheEnds runs the controls that have an ssthresh, on few ends as bulk flows are slow. Halves
// 0 and 1 together meet each kind of end on both IPs and with both controls.
func halfOfTheEnds(t *testing.T, half int, test func(*testing.T, setup)) {
	t.Helper()
	for i, s := range []setup{{}, {passive: true}, {passive: true, forwarder: true}} {
		s.ipv6, s.cc = (i+half)%2 == 1, []string{"cubic", "reno"}[(i/2+half)%2]
		t.Run(fmt.Sprintf("%+v", s), func(t *testing.T) { test(t, s) })
	}
}

func respondingModes(t *testing.T, test func(*testing.T, setup, stack.TCP)) {
	t.Helper()
	for half, mode := range []stack.EifelMode{stack.EifelRespond, stack.EifelSafe} {
		t.Run(mode.String(), func(t *testing.T) {
			halfOfTheEnds(t, half, func(t *testing.T, s setup) { test(t, s, stack.TCP{Eifel: mode}) })
		})
	}
}

func TestSpuriousTimeoutIsFoundAndUndone(t *testing.T) {
	respondingModes(t, func(t *testing.T, s setup, tcp stack.TCP) {
		p := s.bulk(t, roomy(10*emulator.Mbit), tcp, stack.TCP{})
		before, at := p.local.Info(), p.Now()
		p.Path.Stall(1500 * ms)
		p.Run(1499 * ms)
		during := p.local.Info()
		equal(t, "cwnd after the timeout", during.Cwnd, 1)
		p.Run(2 * time.Second)

		after := p.local.Info()
		equal(t, "Eifel", after.Eifel, stack.EifelInfo{SpuriousTimeouts: 1, SpuriousRecovery: spurTO, Undos: 1})
		none(t, "resends after the stall", p.sent(at+1500*ms).Resent())
		between(t, "resends", len(p.sent(at).Resent()), 1, int(during.Timeouts)+1)
		if after.Ssthresh < max(before.Ssthresh, before.InFlight) || after.Cwnd < before.InFlight {
			t.Errorf("the window was not restored:\nbefore %+v\nafter  %+v", before, after)
		}
		between(t, "goodput after the stall", p.peer.Goodput(at+1500*ms, p.Now()), 9, 10)
		p.expectDelivery(p.local, p.peer, time.Second)
	})
}

func TestEifelDetectOnlyCountsAndOffDoesNothing(t *testing.T) {
	for mode, want := range map[stack.EifelMode]stack.EifelInfo{
		stack.EifelDetect: {SpuriousTimeouts: 1, SpuriousRecovery: spurTO},
		stack.EifelOff:    {},
	} {
		t.Run(mode.String(), func(t *testing.T) {
			p := withCUBIC.bulk(t, roomy(10*emulator.Mbit), stack.TCP{Eifel: mode}, stack.TCP{})
			before, at := p.local.Info(), p.Now()
			p.Path.Stall(1500 * ms)
			p.Run(1550 * ms)
			equal(t, "Eifel", p.local.Info().Eifel, want)
			between(t, "ssthresh", p.local.Info().Ssthresh, 2, before.Cwnd*3/4)
			between(t, "resends of the window", len(p.sent(at+1500*ms).Resent()), initialWindow, before.InFlight)
			p.expectDelivery(p.local, p.peer, 10*time.Second)
		})
	}
}

func TestNeededRetransmissionIsNotSpurious(t *testing.T) {
	for name, lose := range map[string]func(*pair){
		"timeout":         func(p *pair) { p.Link(p.local.side).Outage(time.Second) },
		"fast retransmit": func(p *pair) { p.DropNext(1, p.isLocalData) },
	} {
		t.Run(name, func(t *testing.T) {
			respondingModes(t, func(t *testing.T, s setup, tcp stack.TCP) {
				p := s.bulk(t, roomy(5*emulator.Mbit), tcp, stack.TCP{})
				before := p.local.Info()
				lose(p)
				p.Run(5 * time.Second)
				after := p.local.Info()
				equal(t, "Eifel", after.Eifel, stack.EifelInfo{})
				equal(t, "the timer expired", after.Timeouts > 0, name == "timeout")
				between(t, "ssthresh", after.Ssthresh, 2, before.Cwnd*3/4+initialWindow)
				p.expectDelivery(p.local, p.peer, 5*time.Second)
			})
		})
	}
}

func TestSpuriousFastRetransmitIsFoundAndUndone(t *testing.T) {
	respondingModes(t, func(t *testing.T, s setup, tcp stack.TCP) {
		p := s.bulk(t, roomy(10*emulator.Mbit), tcp, stack.TCP{})
		before, at := p.local.Info(), p.Now()
		p.delayOneSegment(40 * ms)
		p.Run(2 * time.Second)

		after := p.local.Info()
		equal(t, "resends", len(p.sent(at).Resent()), 1)
		equal(t, "spurious fast retransmits", after.Eifel.SpuriousFastRetransmits, 1)
		equal(t, "spurious timeouts", after.Eifel.SpuriousTimeouts, 0)
		equal(t, "undos", after.Eifel.Undos, 1)
		between(t, "the verdict, dupacks+1", after.Eifel.SpuriousRecovery, 2, before.InFlight)
		// Slow start may have ended by itself since.
		if after.Ssthresh < min(before.Ssthresh, before.Cwnd) || after.Cwnd < before.InFlight {
			t.Errorf("the window was not restored:\nbefore %+v\nafter  %+v", before, after)
		}
		between(t, "goodput", p.peer.Goodput(at, p.Now()), 9, 10)
	})
}

// delayOneSegment has the next segment of the end under test arrive late.
func (p *pair) delayOneSegment(by time.Duration) {
	link := p.Link(p.local.side)
	usual := link.Params()
	late := usual
	late.Reorder, late.ReorderDelay = 1, by
	check(link.SetParams(late))
	p.Watch = func(s sim.Segment) {
		if p.isLocalData(s) {
			check(link.SetParams(usual))
		}
	}
}
