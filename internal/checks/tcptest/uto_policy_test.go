package tcptest

import (
	"net/netip"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/basestack"
	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// A guarded server would wait ownWait, and all its clients ask for askedWait.
const ownWait, askedWait = 15 * time.Minute, 10 * time.Hour

// guarded is a server with a policy. The pair is its latest connection.
type guarded struct {
	*pair
	listener *sim.Listener
}

func newGuarded(t *testing.T, policy stack.UTOPolicy) guarded {
	s := setup{passive: true}
	c := s.config(roomy(0), advertising(ownWait), advertising(askedWait))
	c.Server.UTOPolicy = policy
	p := s.build(t, c)
	for host := range byte(4) {
		check(basestack.AddAddress(p.Client.Stack, p.Client.NIC, netip.PrefixFrom(visitor(host), 24)))
	}
	return guarded{p, must(p.Server.Listen(sim.Port))}
}

func visitor(host byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, 100 + host}) }

// accept connects from one of the visitors, and returns the server's end.
func (g guarded) accept(host byte) *sim.Conn {
	g.peer.Conn = must(g.Client.Socket())
	succeed(g.peer.Endpoint.Bind(tcpip.FullAddress{Addr: basestack.Address(visitor(host))}))
	check(g.peer.Connect(sim.Port))
	g.Run(time.Second)
	g.local.Conn = g.listener.Accepted[len(g.listener.Accepted)-1]
	return g.local.Conn
}

// expectWaits cuts the path, and checks how long each connection holds out.
func (g guarded) expectWaits(waits map[*sim.Conn]time.Duration) {
	g.t.Helper()
	g.Path.Outage(emulator.Forever)
	cut := g.Now()
	for conn := range waits {
		conn.Send(100)
	}
	g.Run(4 * fullDay)
	for conn, want := range waits {
		equal(g.t, "timed out", conn.TimedOut(), true)
		equal(g.t, "the wait of "+conn.Info().Remote.String(), conn.EndedAt()-cut, want)
	}
}

func authenticate(s *stack.TCP) { s.UTO.Authenticated = true }

func TestPolicyCapsLongConnectionsPerPeer(t *testing.T) {
	g := newGuarded(t, stack.UTOPolicy{MaxLongPerPeer: 2})
	first, second, third, other := g.accept(0), g.accept(0), g.accept(0), g.accept(1)
	g.expectWaits(map[*sim.Conn]time.Duration{first: askedWait, second: askedWait, third: ownWait, other: askedWait})
}

func TestPolicyCapsLongConnectionsInAll(t *testing.T) {
	g := newGuarded(t, stack.UTOPolicy{MaxLong: 2})
	first, second, third := g.accept(0), g.accept(1), g.accept(2)
	g.peer.Send(10_000)
	g.expectDelivery(g.peer, g.local, time.Second) // refused its wish, but served
	g.expectWaits(map[*sim.Conn]time.Duration{first: askedWait, second: askedWait, third: ownWait})
}

func TestDefaultPolicyBoundsOnePeer(t *testing.T) {
	g := newGuarded(t, stack.UTOPolicy{})
	long := 0
	for range 260 {
		if g.accept(0).Info().UTO.Effective > ownWait {
			long++
		}
	}
	equal(t, "long connections", long, 256)
}

func TestPressureShortensTheWaitOfUntrustedPeersOnly(t *testing.T) {
	g := newGuarded(t, stack.UTOPolicy{MaxLong: 8, TrustedPeers: []netip.Prefix{netip.PrefixFrom(visitor(1), 32)}})
	untrusted, trusted := g.accept(0), g.accept(1)
	for range 6 {
		g.accept(2)
	}
	g.expectWaits(map[*sim.Conn]time.Duration{untrusted: (ownWait + askedWait) / 2, trusted: askedWait})
}

func TestTrustedPeerShedsTheOldestUntrustedOne(t *testing.T) {
	g := newGuarded(t, stack.UTOPolicy{MaxLong: 3, TrustedPeers: []netip.Prefix{netip.PrefixFrom(visitor(1), 32)}})
	trusted, oldest, younger, newcomer := g.accept(1), g.accept(0), g.accept(0), g.accept(1)
	g.expectWaits(map[*sim.Conn]time.Duration{trusted: askedWait, oldest: ownWait, younger: askedWait, newcomer: askedWait})
}

func TestSheddingEndsAConnectionThatIsAlreadyWaiting(t *testing.T) {
	for load, wait := range map[string]func(*sim.Conn){
		"busy": func(c *sim.Conn) { c.Send(100) },
		"idle": func(c *sim.Conn) { check(c.KeepAlive(time.Minute, time.Minute, 3)) },
	} {
		t.Run(load, func(t *testing.T) {
			g := newGuarded(t, stack.UTOPolicy{MaxLong: 1})
			absent := g.accept(0)
			port := absent.Info().Remote.Port()
			g.Drop(func(s sim.Segment) bool { return s.DstPort == port })
			wait(absent)
			g.Run(time.Hour)
			newcomer := g.accept(1)
			equal(t, "ended before the shedding", absent.Ended(), false)
			check(newcomer.Configure(authenticate))
			g.Run(2 * time.Minute) // the longest back-off
			equal(t, "timed out after it", absent.TimedOut(), true)
		})
	}
}

func TestPolicyLimitsByPrefixAndInterface(t *testing.T) {
	g := newGuarded(t, stack.UTOPolicy{
		PeerMax: map[netip.Prefix]time.Duration{
			netip.PrefixFrom(visitor(0), 31): time.Hour,
			netip.PrefixFrom(visitor(1), 32): 2 * time.Hour,
			netip.PrefixFrom(visitor(2), 32): 5 * time.Minute,
		},
		InterfaceMax: map[string]time.Duration{sim.LinkName: 3 * time.Hour, "other": time.Minute},
	})
	g.expectWaits(map[*sim.Conn]time.Duration{
		g.accept(0): time.Hour, g.accept(1): 2 * time.Hour, g.accept(2): 5 * time.Minute, g.accept(3): 3 * time.Hour,
	})
}

func TestAuthenticationRaisesOneConnectionsLimit(t *testing.T) {
	g := newGuarded(t, stack.UTOPolicy{MaxLongPerPeer: 1, InterfaceMax: map[string]time.Duration{sim.LinkName: time.Hour}})
	stranger, known, favored := g.accept(0), g.accept(0), g.accept(0)
	check(g.peer.Configure(advertise(72 * time.Hour)))
	g.Run(time.Second)
	check(known.Configure(authenticate))
	check(favored.Configure(func(s *stack.TCP) { s.UTO.Authenticated, s.UTO.Max = true, 48*time.Hour }))
	g.expectWaits(map[*sim.Conn]time.Duration{stranger: time.Hour, known: askedWait, favored: 48 * time.Hour})
}

func TestLeaseIsFreedHoweverItsNeedEnds(t *testing.T) {
	for name, finish := range map[string]func(guarded){
		"abort":                func(g guarded) { g.local.Endpoint.Abort() },
		"reset":                func(g guarded) { g.peer.Endpoint.Abort() },
		"timeout":              func(g guarded) { g.cutAndSend(); g.Run(askedWait); g.Path.Outage(0) },
		"TIME-WAIT":            func(g guarded) { g.local.CloseWrite(); g.Run(time.Second); g.peer.CloseWrite() },
		"simultaneous close":   func(g guarded) { g.local.CloseWrite(); g.peer.CloseWrite() },
		"passive close":        func(g guarded) { g.peer.CloseWrite(); g.Run(time.Second); g.local.CloseWrite() },
		"orphan":               func(g guarded) { g.local.Close(); g.Run(2 * time.Minute) },
		"the peer asks less":   func(g guarded) { check(g.peer.Configure(advertise(time.Minute))) },
		"UTO off":              func(g guarded) { check(g.local.Configure(func(s *stack.TCP) { s.UTO.Enabled = false })) },
		"no longer changeable": func(g guarded) { check(g.local.Configure(func(s *stack.TCP) { s.UTO.Fixed = true })) },
		"explicit timeout":     func(g guarded) { succeed(g.local.Endpoint.SetSockOpt(new(tcpip.TCPUserTimeoutOption(time.Hour)))) },
		"authenticated, reset": func(g guarded) { check(g.local.Configure(authenticate)); g.peer.Endpoint.Abort() },
	} {
		t.Run(name, func(t *testing.T) {
			g := newGuarded(t, stack.UTOPolicy{MaxLong: 1, MaxLongPerPeer: 1})
			equal(t, "the first one's timeout", g.accept(0).Info().UTO.Effective, askedWait)
			finish(g)
			g.Run(time.Second)
			equal(t, "the next one's timeout", g.accept(0).Info().UTO.Effective, askedWait)
			equal(t, "the timeout of one too many", g.accept(0).Info().UTO.Effective, ownWait)
		})
	}
}

func TestHalfOpenConnectionHoldsNoLease(t *testing.T) {
	g := newGuarded(t, stack.UTOPolicy{MaxLong: 1})
	must(g.Client.Dial(sim.Port))
	port := g.Trace[0].SrcPort
	g.Drop(func(s sim.Segment) bool { return s.DstPort == port })
	g.Run(time.Second)
	equal(t, "the timeout of a real connection", g.accept(0).Info().UTO.Effective, askedWait)
}
