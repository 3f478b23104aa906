package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// retryLifetime is how long 15 retries take from an RTO of 280 ms, with a ceiling of 120 s.
const retryLifetime = 511*280*ms + 7*120*time.Second

func TestLifetimeWithoutATimeoutIsTheSameWhateverHappens(t *testing.T) {
	every := func(p *pair, interval time.Duration, event func()) {
		for at := interval; at < 2*retryLifetime; at += interval {
			p.After(at, event)
		}
	}
	for name, disturb := range map[string]func(*pair){
		"nothing":                func(*pair) {},
		"the peer's keep-alives": func(p *pair) { check(p.peer.KeepAlive(10*time.Second, 10*time.Second, 1000)) },
		"the peer's resends":     func(p *pair) { p.peer.Send(1000) },
		"rare moves":             func(p *pair) { every(p, 10*time.Minute, p.local.host.Moved) },
		"moves within each RTO":  func(p *pair) { every(p, 200*ms, p.local.host.Moved) },
		"link-ups":               func(p *pair) { every(p, time.Minute, p.local.host.LinkUp) },
	} {
		t.Run(name, func(t *testing.T) {
			p := setup{}.connect(t, roomy(0), stack.TCP{}, stack.TCP{})
			p.Link(p.local.side).Outage(emulator.Forever)
			p.local.Send(1000)
			disturb(p)
			p.expectTimeout(p.Now()+retryLifetime, ms)
		})
	}
}

func TestClosedSocketBehindAShutWindowEnds(t *testing.T) {
	for lifetime, settings := range map[time.Duration]stack.TCP{retryLifetime: {}, time.Hour: advertising(time.Hour)} {
		p := setup{}.connect(t, roomy(0), settings, settings)
		p.peer.PauseReading()
		p.local.Send(sim.Endless)
		p.Run(3 * time.Hour)
		equal(t, "the state while it is open", p.local.State(), tcp.StateEstablished)
		p.local.Close()
		p.Run(lifetime - time.Second)
		equal(t, "ended early", p.local.State() == tcp.StateError, false)
		p.Run(time.Minute) // the RTO has grown a little
		equal(t, "the state", p.local.State(), tcp.StateError)
	}
}

func TestClosedSocketLivesWhileItsPeerReadsNowAndThen(t *testing.T) {
	p := setup{}.connect(t, roomy(0), stack.TCP{}, stack.TCP{})
	p.peer.Endpoint.SocketOptions().SetReceiveBufferSize(64<<10, true)
	p.peer.PauseReading()
	p.local.Send(sendBuffer)
	p.local.Close()
	for !p.peer.EOF() && p.Now() < 10*time.Hour {
		p.Run(retryLifetime / 2)
		p.peer.ResumeReading()
		p.peer.PauseReading()
	}
	equal(t, "bytes read", p.peer.Received(), sendBuffer)
	between(t, "the time that took", p.Now(), 2*retryLifetime, 10*retryLifetime)
}
