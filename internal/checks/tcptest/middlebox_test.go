package tcptest

import (
	"fmt"
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

func hasNewOption(s sim.Segment) bool { return s.UTO != nil || s.LMDR != nil }

// stripFrom blanks the options in one direction only.
func (p *pair) stripFrom(side sim.Side) {
	p.StripWhere(func(s sim.Segment) bool { return s.From == side }, sim.KindUTO, sim.KindLMDR)
}

func (p *pair) dropFrom(side sim.Side) {
	p.Drop(func(s sim.Segment) bool { return s.From == side && hasNewOption(s) })
}

func TestTransferSurvivesEveryMiddleboxAndEveryAnnouncement(t *testing.T) {
	boxes := map[string]func(*pair){
		"strips":                func(p *pair) { p.Strip(sim.KindUTO, sim.KindLMDR) },
		"strips the sender's":   func(p *pair) { p.stripFrom(p.local.side) },
		"strips the receiver's": func(p *pair) { p.stripFrom(p.peer.side) },
		"drops":                 func(p *pair) { p.Drop(hasNewOption) },
		"drops the sender's":    func(p *pair) { p.dropFrom(p.local.side) },
		"drops the receiver's":  func(p *pair) { p.dropFrom(p.peer.side) },
	}
	announcements := map[string]func(*pair){
		"sender moves":     func(p *pair) { p.local.host.Moved() },
		"receiver moves":   func(p *pair) { p.peer.host.Moved() },
		"both move":        func(p *pair) { p.local.host.Moved(); p.peer.host.Moved() },
		"sender changes":   func(p *pair) { check(p.local.Configure(advertise(time.Hour))) },
		"receiver changes": func(p *pair) { check(p.peer.Configure(advertise(time.Hour))) },
	}
	for boxName, install := range boxes {
		for name, announce := range announcements {
			for i := range 4 {
				late, s := i&1 != 0, setup{passive: i&2 != 0}
				t.Run(fmt.Sprintf("%s/%s/late=%t,passive=%t", boxName, name, late, s.passive), func(t *testing.T) {
					p := s.build(t, s.config(roomy(10*emulator.Mbit), everything, everything))
					if !late {
						install(p)
					}
					p.connect()
					if late {
						install(p)
					}
					p.expectTransferAround(func() { announce(p) })
				})
			}
		}
	}
}

// expectTransferAround has something happen in mid-transfer, and checks that
// the connection delivers, goes quiet, works the other way and closes.
func (p *pair) expectTransferAround(event func()) {
	p.t.Helper()
	const size = 500_000
	p.local.Send(size)
	p.RunUntil(time.Minute, func() bool { return p.peer.Received() > size/10 })
	event()
	if !p.RunUntil(time.Minute, func() bool { return p.peer.Received() == size }) {
		p.t.Fatalf("read %d of %d bytes in a minute", p.peer.Received(), size)
	}
	p.Run(time.Hour)
	between(p.t, "segments in the last ten idle minutes", len(p.Trace.Since(p.Now()-10*time.Minute)), 0, 20)

	p.peer.Send(size / 10)
	p.expectDelivery(p.peer, p.local, time.Minute)
	p.local.CloseWrite()
	p.peer.CloseWrite()
	p.Run(10 * time.Minute)
	for _, e := range []end{p.local, p.peer} {
		if !e.EOF() || !e.Intact() || e.Err() != nil {
			p.t.Errorf("the %v: EOF %t, intact %t, error %v", e.side, e.EOF(), e.Intact(), e.Err())
		}
	}
}

func TestDialDuringAnOutageStillTellsBothEndsTheTimeout(t *testing.T) {
	cuts := map[string]func(*pair, time.Duration){
		"both ways":     func(p *pair, d time.Duration) { p.Path.Outage(d) },
		"SYN-ACKs only": func(p *pair, d time.Duration) { p.Path.Down.Outage(d) },
	}
	for name, cut := range cuts {
		// Between them, these end on tries with the option and on bare ones.
		for outage := 500 * ms; outage < time.Minute; outage = 2*outage + time.Second {
			t.Run(name+"/"+outage.String(), func(t *testing.T) {
				everyEnd(t, func(t *testing.T, s setup) {
					p := s.build(t, s.config(roomy(0), advertising(time.Hour), advertising(2*time.Hour)))
					cut(p, outage)
					p.connect().Run(10 * time.Second) // and neither end sends data
					equal(t, "our value at the peer", p.peer.Info().UTO.Remote, time.Hour)
					equal(t, "the peer's value", p.local.Info().UTO.Remote, 2*time.Hour)
				})
			})
		}
	}
}
