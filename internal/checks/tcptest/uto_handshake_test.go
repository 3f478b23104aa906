package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// succeed is check for gVisor's kind of error.
func succeed(err tcpip.Error) {
	if err != nil {
		panic(err.String())
	}
}

func TestDontCareLeavesTheChoiceToThePeer(t *testing.T) {
	// The hour is neither sent nor counted: LOCAL_UTO is zero (draft -03, 3.4).
	indifferent := stack.TCP{UTO: stack.UTO{Enabled: true, Advertise: time.Hour, Draft03: true, DontCare: true}}
	for name, c := range map[string]struct {
		peer stack.TCP
		want time.Duration
	}{
		"the peer cares":     {advertising(5 * time.Minute), 5 * time.Minute},
		"neither cares":      {indifferent, 100 * time.Second},
		"the peer is silent": {stack.TCP{}, 100 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				p := s.connect(t, roomy(0), indifferent, c.peer)
				equal(t, "the option", *p.sent(0)[0].UTO, sim.UTO{})
				if c.peer.UTO.Enabled {
					equal(t, "the peer's timeout", p.peer.Info().UTO.Effective, c.want)
				}
				p.expectTimeout(p.cutAndSend()+c.want, ms)
			})
		})
	}
}

func TestDraft03TakesZeroSecondsAndIgnoresZeroMinutes(t *testing.T) {
	old := advertising(10 * time.Minute)
	old.UTO.Draft03 = true
	s := newScript(t, sim.HostConfig{TCP: old}, sim.Segment{UTO: &sim.UTO{Value: 3600}})
	s.ack(sim.Segment{Ack: 1, UTO: &sim.UTO{Minutes: true}}, s.Latest)
	equal(t, "the timeout after zero minutes", s.conn.Info().UTO.Effective, time.Hour)
	s.ack(sim.Segment{Ack: 1, UTO: &sim.UTO{}}, s.Latest)
	equal(t, "the timeout after zero seconds", s.conn.Info().UTO.Effective, 10*time.Minute)
}

func TestDontCareIsRefusedOutsideDraft03(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(time.Hour), advertising(0))
	if p.local.Configure(func(s *stack.TCP) { s.UTO.DontCare = true }) == nil {
		t.Error("the setting was taken")
	}
	p.Run(time.Second)
	none(t, "options of zero", p.Trace.WithUTO().Where(func(s sim.Segment) bool { return s.UTO.Value == 0 }))
}

func TestUTOSurvivesSYNCookies(t *testing.T) {
	for name, lost := range map[string]struct{ acks, data int }{"no loss": {}, "ACK lost": {1, 0}, "ACK and data lost": {1, 1}} {
		t.Run(name, func(t *testing.T) {
			for _, s := range []setup{{}, {ipv6: true}} {
				p := s.build(t, s.config(roomy(0), advertising(time.Hour), advertising(2*time.Hour)))
				succeed(p.Server.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPAlwaysUseSynCookies(true))))
				p.DropNext(lost.acks, func(s sim.Segment) bool { return s.From == sim.Client && s.Flags == sim.ACK })
				p.DropNext(lost.data, p.isLocalData)
				l, client := must(p.Server.Listen(sim.Port)), must(p.Client.Dial(sim.Port))
				client.Send(int64(100 * lost.acks)) // else nothing would follow the lost ACK
				p.Run(time.Minute)
				equal(t, "cookies redeemed", p.Server.Stack.Stats().TCP.ListenOverflowSynCookieRcvd.Value(), 1)
				equal(t, "the server's value at the client", client.Info().UTO.Remote, 2*time.Hour)
				equal(t, "the client's value at the server", l.Accepted[0].Info().UTO.Remote, time.Hour)
				p.local.Conn = l.Accepted[0]
				p.expectTimeout(p.cutAndSend()+2*time.Hour, ms)
			}
		})
	}
}

func TestUTOInASimultaneousOpen(t *testing.T) {
	for _, s := range []setup{{}, {ipv6: true}} {
		p := s.build(t, s.config(roomy(0), advertising(time.Hour), advertising(2*time.Hour)))
		p.local.Conn, p.peer.Conn = must(p.Client.Socket()), must(p.Server.Socket())
		succeed(p.local.Endpoint.Bind(tcpip.FullAddress{Port: 1}))
		succeed(p.peer.Endpoint.Bind(tcpip.FullAddress{Port: 2}))
		check(p.local.Connect(2))
		check(p.peer.Connect(1))
		p.Run(time.Second)
		for want, sent := range map[time.Duration]sim.Trace{time.Hour: p.sent(0), 2 * time.Hour: p.answers(0)} {
			equal(t, "the second segment", sent[1].Flags, sim.SYN|sim.ACK)
			for _, segment := range sent[:3] {
				carries(t, segment, want)
			}
		}
		equal(t, "our value at the peer", p.peer.Info().UTO.Remote, time.Hour)
		p.local.Send(10_000)
		p.expectDelivery(p.local, p.peer, time.Second)
		p.expectTimeout(p.cutAndSend()+2*time.Hour, ms)
	}
}

// RFC 5482, 3.3. Each case brings the end under test into its state, cuts the
// path, and returns when the wait began.
func TestTimeoutHoldsInEverySynchronizedState(t *testing.T) {
	cutAndClose := func(p *pair) time.Duration {
		p.Path.Outage(emulator.Forever)
		p.local.CloseWrite()
		return p.Now()
	}
	for state, enter := range map[tcp.EndpointState]func(*pair) time.Duration{
		tcp.StateEstablished: (*pair).cutAndSend,
		tcp.StateFinWait1:    cutAndClose,
		tcp.StateFinWait2: func(p *pair) time.Duration {
			check(p.local.KeepAlive(time.Minute, time.Minute, 3)) // nothing else is awaited here
			p.local.CloseWrite()
			p.Run(roundTrip + ms)
			p.Path.Outage(emulator.Forever)
			return p.Now()
		},
		tcp.StateCloseWait: func(p *pair) time.Duration {
			p.peer.CloseWrite()
			return p.cutAndSend()
		},
		tcp.StateClosing: func(p *pair) time.Duration {
			p.Link(p.local.side).Outage(emulator.Forever)
			p.local.CloseWrite()
			p.peer.CloseWrite()
			return p.Now()
		},
		tcp.StateLastAck: func(p *pair) time.Duration {
			p.peer.CloseWrite()
			p.Run(time.Second)
			return cutAndClose(p)
		},
	} {
		t.Run(state.String(), func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				p := s.connect(t, roomy(0), advertising(0), advertising(time.Hour))
				p.Run(time.Second)
				since := enter(p)
				p.Run(59 * time.Minute)
				equal(t, "the state", p.local.State(), state)
				p.expectTimeout(since+time.Hour, 10*ms)
			})
		})
	}
}

func TestUTOChangesOnAHalfClosedConnection(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(0))
	p.local.CloseWrite()
	p.Run(time.Second)
	check(p.local.Configure(advertise(time.Hour)))
	check(p.peer.Configure(advertise(2 * time.Hour)))
	p.Run(time.Second)
	equal(t, "the value heard in CLOSE-WAIT", p.peer.Info().UTO.Remote, time.Hour)
	equal(t, "the value heard in FIN-WAIT-2", p.local.Info().UTO.Remote, 2*time.Hour)
}

func TestClosedSocketDeliversItsDataAfterAnOutage(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		p := s.connect(t, roomy(0), advertising(0), advertising(time.Hour))
		p.Path.Outage(50 * time.Minute)
		p.local.Send(100_000)
		p.local.Close()
		p.expectDelivery(p.local, p.peer, time.Hour)
		p.Run(time.Second)
		equal(t, "a clean end", p.peer.EOF(), true)
	})
}

// With nothing left to deliver and nobody to read, gVisor's linger time rules.
func TestClosedSocketLeavesFinWait2AtTheLingerTime(t *testing.T) {
	p := setup{}.connect(t, roomy(0), advertising(0), advertising(time.Hour))
	p.local.Close()
	p.Run(tcp.DefaultTCPLingerTimeout)
	equal(t, "the state before", p.local.State(), tcp.StateFinWait2)
	p.Run(time.Second)
	equal(t, "the state after", p.local.State(), tcp.StateClose)
}

func TestUTOLeavesTheOtherStatesAlone(t *testing.T) {
	for state, enter := range map[tcp.EndpointState]func(*pair) *sim.Host{
		tcp.StateSynSent: func(p *pair) *sim.Host {
			p.Path.Outage(emulator.Forever)
			must(p.Client.Dial(sim.Port))
			return p.Client
		},
		tcp.StateSynRecv: func(p *pair) *sim.Host {
			p.Link(sim.Server).Outage(emulator.Forever)
			must(p.Server.Listen(sim.Port))
			client := must(p.Client.Dial(sim.Port))
			p.Run(roundTrip)
			client.Close()
			return p.Server
		},
		tcp.StateTimeWait: func(p *pair) *sim.Host {
			p.connect().local.CloseWrite()
			p.Run(time.Second)
			p.peer.CloseWrite()
			p.Run(time.Second)
			return p.Client
		},
	} {
		t.Run(state.String(), func(t *testing.T) {
			stay := func(settings stack.TCP) time.Duration {
				p := setup{}.build(t, setup{}.config(roomy(0), settings, settings))
				host := enter(p)
				left := func() bool {
					for _, ep := range host.Stack.RegisteredEndpoints() {
						if ep, ok := ep.(*tcp.Endpoint); ok && ep.EndpointState() == state {
							return false
						}
					}
					return true
				}
				p.RunUntil(2*time.Hour, left)
				return p.Now()
			}
			ordinary := stay(stack.TCP{})
			between(t, "the stay without UTO", ordinary, time.Minute, 5*time.Minute)
			equal(t, "the stay with a long UTO", stay(advertising(time.Hour)), ordinary)
			equal(t, "the stay with a short UTO", stay(timingOutAfter(5*time.Second)), ordinary)
		})
	}
}
