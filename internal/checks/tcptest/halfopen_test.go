package tcptest

import (
	"net/netip"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func TestProbeEndsAConnectionThatThePeerHasForgotten(t *testing.T) {
	for name, settings := range map[string]stack.TCP{"no options": {}, "LMDR": withLMDR} {
		t.Run(name, func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				p := s.connect(t, roomy(emulator.Mbit), settings, settings)
				p.Run(time.Second)
				p.DropNext(1, func(s sim.Segment) bool { return s.Flags.Contains(header.TCPFlagRst) })
				p.peer.Endpoint.Abort()
				p.Run(time.Hour)
				equal(t, "state after the lost reset", p.local.State(), tcp.StateEstablished)

				p.DropNext(2, func(s sim.Segment) bool { return s.From == p.local.side })
				conns.ProbeTo(p.local.host.Stack, nil)
				p.Run(2 * time.Second)
				equal(t, "state after two lost probes and a third", p.local.State(), tcp.StateError)
			})
		})
	}
}

func TestUnansweredProbesCountTowardNoTimeout(t *testing.T) {
	p := setup{}.connect(t, roomy(emulator.Mbit), stack.TCP{}, stack.TCP{})
	if err := p.local.Endpoint.SetSockOpt(new(tcpip.TCPUserTimeoutOption(3 * time.Second))); err != nil {
		t.Fatal(err)
	}
	p.Run(time.Second)
	at := p.Now()
	p.Path.Outage(time.Hour)
	conns.ProbeTo(p.local.host.Stack, nil)
	p.Run(time.Hour)
	equal(t, "probes", len(p.sent(at)), 6)
	p.local.Send(1000)
	p.expectDelivery(p.local, p.peer, time.Second)
}

func TestIdleConnectionSendsOneProbeAndABusyOneNone(t *testing.T) {
	p := setup{}.connect(t, roomy(emulator.Mbit), stack.TCP{}, stack.TCP{})
	p.Run(time.Second)
	at := p.Now()
	conns.ProbeTo(p.local.host.Stack, nil)
	p.Run(time.Minute)
	equal(t, "probes", len(p.sent(at)), 1)
	equal(t, "answers", len(p.answers(at)), 1)

	p.local.Send(sim.Endless)
	p.Run(time.Second)
	at = p.Now()
	conns.ProbeTo(p.local.host.Stack, nil)
	p.Run(time.Second)
	none(t, "probes", p.sent(at).Where(func(s sim.Segment) bool { return s.Len == 0 }))
}

func TestReportLocksNoConnectionOfAnotherPeer(t *testing.T) {
	p := setup{}.connect(t, roomy(emulator.Mbit), withLMDR, withLMDR)
	locked := p.local.Endpoint.(*tcp.Endpoint)
	locked.LockUser()
	defer locked.UnlockUser()
	asked := make(chan []netip.Addr, 1)
	go func() {
		s, nobody := p.local.host.Stack, func(netip.Addr) bool { return false }
		conns.MovedTo(s, nobody)
		conns.LinkUpTo(s, nobody)
		conns.ProbeTo(s, nobody)
		asked <- conns.Remotes(s)
	}()
	select {
	case remotes := <-asked:
		if len(remotes) != 1 || remotes[0].String() != p.peer.host.Address().String() {
			t.Errorf("the remote addresses are %v", remotes)
		}
	case <-time.After(20 * time.Second):
		t.Error("a report waits for the lock")
	}
}
