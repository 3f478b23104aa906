package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

func newListener(t *testing.T, host sim.HostConfig) (*sim.Peer, *sim.Listener) {
	p := must(sim.NewPeer(sim.Config{Server: host}))
	t.Cleanup(p.Close)
	return p, must(p.Server.Listen(sim.Port))
}

func TestCookieOffersOnlyWhatBothEndsAllow(t *testing.T) {
	for _, offered := range []bool{false, true} {
		for _, allowed := range []bool{false, true} {
			p, _ := newListener(t, sim.HostConfig{NoSACK: !allowed})
			useCookies(p.Server, true)
			p.Send(sim.Segment{Flags: sim.SYN, Timestamps: stamped.Timestamps, SACKPermitted: offered, WindowScale: new(uint8)})
			equal(t, "SACK", p.Latest.SACKPermitted, offered && allowed)
			equal(t, "a scale in answer to one of zero", p.Latest.WindowScale != nil, true)
		}
	}
}

// A cookie without timestamps offers neither option, whatever the second SYN-ACK said.
func TestCookieThatOvertakesAnEndpointKeepsItsOwnOptions(t *testing.T) {
	eachEvidence(t, func(t *testing.T, e evidence) {
		c := setup{}.config(emulator.Symmetric(0, 1500*ms, 0), stack.TCP{}, stack.TCP{})
		c.Server.NoSACK = !e.sack
		p := setup{}.build(t, c)
		if !e.timestamps {
			p.Strip(header.TCPOptionTS)
		}
		useCookies(p.Server, true)
		p.After(time.Second, func() { useCookies(p.Server, false) })
		p.connect().DropNext(1, p.isLocalData)
		p.local.Send(5000)
		p.Run(time.Minute)
		equal(t, "bytes received", p.peer.Received(), 5000)
		sacks := p.answers(0).Where(func(s sim.Segment) bool { return len(s.SACK) > 0 })
		equal(t, "SACK is in use", len(sacks) > 0, e.sack && e.timestamps)
	})
}

func TestRepeatedSYNHasItsNewestTimestampEchoed(t *testing.T) {
	p, _ := newListener(t, sim.HostConfig{})
	for _, c := range []struct{ stamp, echo uint32 }{{100, 100}, {700, 700}, {699, 700}} {
		p.Send(sim.Segment{Flags: sim.SYN, Timestamps: &sim.Timestamps{Value: c.stamp}})
		p.Run(2200 * ms)
		equal(t, "the echo", p.Latest.Timestamps.Echo, c.echo)
	}
}

func TestUserTimeoutDoesNotShortenAPassiveHandshake(t *testing.T) {
	p, l := newListener(t, sim.HostConfig{TCP: stack.TCP{UserTimeout: 2 * time.Second}})
	p.Send(sim.Segment{Flags: sim.SYN})
	p.Run(10 * time.Second)
	p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1})
	equal(t, "connections", len(l.Accepted), 1)
}

func TestMoveRestartsTheBackOffOfTheSYN(t *testing.T) {
	p, _ := newListener(t, sim.HostConfig{})
	must(p.Server.Dial(p.Port))
	p.Replies(20 * time.Second)
	p.Server.Moved()
	equal(t, "SYNs at 0, 1 and 3 s", len(p.Replies(3500*ms)), 3)
}

func TestAnswerInTheHandshakeDoesNotHoldBackAChallengeAck(t *testing.T) {
	p, _ := newListener(t, sim.HostConfig{})
	p.Send(sim.Segment{Flags: sim.SYN})
	p.Run(1100 * ms)
	p.Send(sim.Segment{Flags: sim.ACK, Seq: 1, Ack: 1})
	p.Replies(0)
	p.Send(sim.Segment{Flags: sim.RST, Seq: 2})
	equal(t, "challenge ACKs", len(p.Replies(0)), 1)
}

func TestHandshakeFollowsANewRouteAfterAMove(t *testing.T) {
	p := setup{}.build(t, setup{}.config(roomy(0), stack.TCP{}, stack.TCP{}))
	l := must(p.Server.Listen(sim.Port))
	p.Path.Outage(2 * time.Second)
	must(p.Client.Dial(sim.Port))
	p.Run(2 * time.Second)
	check(p.Client.Replug())
	p.Client.Moved()
	p.Run(2 * roundTrip)
	equal(t, "connections", len(l.Accepted), 1)
}
