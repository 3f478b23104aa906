package tcptest

import (
	"testing"
	"time"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/stack"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

const (
	ms        = time.Millisecond
	roundTrip = 80 * ms
	// initialWindow counts segments (RFC 6928).
	initialWindow = 10
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

// check is for the steps that set a test up, and are not what it is about.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func between[T int | float64 | time.Duration](t *testing.T, what string, got, least, most T) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s: got %v, want %v to %v", what, got, least, most)
	}
}

func none(t *testing.T, what string, segments sim.Trace) {
	t.Helper()
	if len(segments) > 0 {
		t.Errorf("%d %s, want none:%v", len(segments), what, segments[:min(len(segments), 10)])
	}
}

func bytesIn(segments sim.Trace) (total int) {
	for _, s := range segments {
		total += s.Len
	}
	return total
}

// roomy returns a path whose queue never overflows in these tests.
func roomy(rate emulator.Rate) emulator.Config { return emulator.Symmetric(rate, roundTrip, 0) }

// setup is one way to make a connection.
type setup struct {
	ipv6, forwarder bool
	// cc is the congestion control. Empty means the default, BBR.
	cc string
	// passive has the server play the part under test, and not the client.
	passive bool
	seed    uint64
}

// everyEnd runs a test for active, passive and forwarded ends, on both IPs.
func everyEnd(t *testing.T, test func(*testing.T, setup)) {
	t.Helper()
	for name, s := range map[string]setup{"active": {}, "passive": {passive: true}, "forwarder": {passive: true, forwarder: true}} {
		t.Run(name+"/IPv4", func(t *testing.T) { test(t, s) })
		s.ipv6 = true
		t.Run(name+"/IPv6", func(t *testing.T) { test(t, s) })
	}
}

// everySender is everyEnd with BBR, and shares those ends between CUBIC and Reno.
func everySender(t *testing.T, test func(*testing.T, setup)) {
	t.Helper()
	t.Run("BBR", func(t *testing.T) { everyEnd(t, test) })
	halfOfTheEnds(t, 0, test)
	halfOfTheEnds(t, 1, test)
}

// someSenders is for slow tests. It runs BBR on one end, and the other controls on three.
func someSenders(t *testing.T, half int, test func(*testing.T, setup)) {
	t.Helper()
	t.Run("BBR", func(t *testing.T) { test(t, setup{passive: half == 1}) })
	halfOfTheEnds(t, half, test)
}

// withCUBIC is for tests that read ssthresh, which BBR does not have.
var withCUBIC = setup{cc: "cubic"}

// end is one end of a pair.
type end struct {
	*sim.Conn
	host *sim.Host
	side sim.Side
}

// pair is a connection between the end under test and its peer.
type pair struct {
	*sim.Net
	t           *testing.T
	local, peer end
}

// sendBuffer bounds the window of a bulk flow, as nothing else does on a roomy path.
const sendBuffer = 256 << 10

func (s setup) config(path emulator.Config, local, peer stack.TCP) sim.Config {
	c := sim.Config{Seed: s.seed, Path: path, IPv6: s.ipv6, Trace: true}
	c.Client = sim.HostConfig{TCP: local, CC: s.cc, SendBuffer: sendBuffer}
	c.Server = sim.HostConfig{TCP: peer, CC: s.cc, SendBuffer: sendBuffer}
	if s.passive {
		c.Client, c.Server = c.Server, c.Client
	}
	return c
}

// build makes the hosts, but no connection yet.
func (s setup) build(t *testing.T, c sim.Config) *pair {
	p := &pair{Net: must(sim.New(c)), t: t}
	p.local, p.peer = end{host: p.Client, side: sim.Client}, end{host: p.Server, side: sim.Server}
	if s.passive {
		p.local, p.peer = p.peer, p.local
	}
	if s.forwarder {
		p.Server.Forward(sim.Port)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the end under test is the %v; the trace ends:%v", p.local.side, p.Trace[max(0, len(p.Trace)-12):])
		}
		p.Close()
	})
	return p
}

func (s setup) connect(t *testing.T, path emulator.Config, local, peer stack.TCP) *pair {
	t.Helper()
	return s.build(t, s.config(path, local, peer)).connect()
}

func (p *pair) connect() *pair {
	p.t.Helper()
	client, server, err := p.Connect()
	if err != nil {
		p.t.Fatal(err)
	}
	p.local.Conn, p.peer.Conn = client, server
	if p.local.side == sim.Server {
		p.local.Conn, p.peer.Conn = server, client
	}
	return p
}

// sent returns what the end under test has sent since a time.
func (p *pair) sent(since time.Duration) sim.Trace { return p.Trace.From(p.local.side).Since(since) }

// answers returns what its peer has sent since a time.
func (p *pair) answers(since time.Duration) sim.Trace { return p.Trace.From(p.peer.side).Since(since) }

func (p *pair) isLocalData(s sim.Segment) bool { return s.From == p.local.side && s.Len > 0 }

// expectDelivery stops a flow, and checks that all of it arrives within a time.
func (p *pair) expectDelivery(from, to end, within time.Duration) {
	p.t.Helper()
	from.StopSending()
	if !p.RunUntil(within, func() bool { return to.Received() == from.Sent() }) || !to.Intact() {
		p.t.Errorf("the %v read %d of %d bytes, intact %t; errors %v and %v",
			to.side, to.Received(), from.Sent(), to.Intact(), from.Err(), to.Err())
	}
}

// expectTimeout brackets a deadline: alive just before, dead just after.
func (p *pair) expectTimeout(deadline, slack time.Duration) {
	p.t.Helper()
	p.RunTo(deadline - slack)
	if p.local.Ended() {
		p.t.Fatalf("ended at %v with %v, before the deadline %v", p.local.EndedAt(), p.local.Err(), deadline)
	}
	p.RunTo(deadline + slack)
	if !p.local.TimedOut() {
		p.t.Fatalf("no timeout at %v: %v, error %v", p.Now(), p.local.State(), p.local.Err())
	}
}
