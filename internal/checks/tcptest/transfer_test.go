package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

var everything = stack.TCP{UTO: stack.UTO{Enabled: true}, LMDR: stack.LMDR{Enabled: true}}

func rough() emulator.Config {
	p := emulator.Params{
		Rate: 10 * emulator.Mbit, Delay: roundTrip / 2, Jitter: 5 * ms, Queue: 50 * ms, MTU: 1500,
		Loss: 0.02, Duplicate: 0.01, Reorder: 0.02, ReorderDelay: 30 * ms,
	}
	return emulator.Config{Up: p, Down: p}
}

// exchange sends a stream each way, with a move on the way, and closes both.
func (p *pair) exchange() {
	p.t.Helper()
	const size = 200_000
	for _, e := range []end{p.local, p.peer} {
		e.Send(size)
		e.CloseWrite()
	}
	p.After(300*ms, p.local.host.Moved)
	p.Run(10 * time.Minute)
	for _, e := range []end{p.local, p.peer} {
		if e.Received() != size || !e.Intact() || !e.EOF() {
			p.t.Errorf("the %v read %d bytes: intact %t, EOF %t, error %v", e.side, e.Received(), e.Intact(), e.EOF(), e.Err())
		}
	}
	equal(p.t, "packets beyond the MTU", p.Path.Up.Counters().TooBig+p.Path.Down.Counters().TooBig, 0)
}

func TestStreamsArriveIntactOverARoughPath(t *testing.T) {
	for name, change := range map[string]func(*sim.Config){
		"defaults":   func(*sim.Config) {},
		"Ethernet":   func(c *sim.Config) { c.Ethernet = true },
		"GSO":        func(c *sim.Config) { c.Client.GSO, c.Server.GSO = true, true },
		"no SACK":    func(c *sim.Config) { c.Client.NoSACK = true },
		"plain peer": func(c *sim.Config) { c.Client.TCP = stack.TCP{Plain: true} },
	} {
		t.Run(name, func(t *testing.T) {
			everySender(t, func(t *testing.T, s setup) {
				c := s.config(rough(), everything, everything)
				change(&c)
				s.build(t, c).connect().exchange()
			})
		})
	}
}

func TestSameSeedGivesTheSamePackets(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		run := func() string {
			p := s.connect(t, rough(), everything, everything)
			p.exchange()
			return p.Trace.String()
		}
		first, second := run(), run()
		equal(t, "the traces are the same", first == second, true)
	})
}

// A FIN that is resent from LAST-ACK or CLOSING must not lead to FIN-WAIT-2,
// where the connection would wait for a FIN that it has had already.
func TestConnectionClosesThoughItsFINIsResent(t *testing.T) {
	for name, wait := range map[string]time.Duration{"LAST-ACK": roundTrip, "CLOSING": 0} {
		t.Run(name, func(t *testing.T) {
			p := setup{}.connect(t, roomy(0), everything, everything)
			p.DropNext(1, func(s sim.Segment) bool { return s.From == p.local.side && s.Flags.Contains(sim.FIN) })
			p.peer.CloseWrite()
			p.Run(wait)
			p.local.CloseWrite()
			p.Run(10 * time.Minute)
			equal(t, "the state", p.local.State(), tcp.StateClose)
			equal(t, "the peer's state", p.peer.State(), tcp.StateClose)
			equal(t, "the error", p.local.Err(), nil)
		})
	}
}
