package tcptest

import (
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/stack"
)

// useGateway has the peer stand in for the nth router on the link, with an IP
// and a MAC address of its own, and routes the end under test through it. Frames
// for any other station are lost.
func (p *pair) useGateway(nth byte) {
	peer, local := p.peer.host, p.local.host
	own := peer.Address()
	bytes := own.AsSlice()
	gateway := tcpip.AddrFromSlice(append(bytes[:len(bytes)-1:len(bytes)-1], 100+nth))
	protocol, everywhere := header.IPv4ProtocolNumber, header.IPv4EmptySubnet
	if gateway.Len() == header.IPv6AddressSize {
		protocol, everywhere = header.IPv6ProtocolNumber, header.IPv6EmptySubnet
	}
	mac := tcpip.LinkAddress([]byte{2, 0, 0, 0, 1, nth})
	succeed(peer.Stack.SetNICAddress(peer.NIC, mac))
	succeed(peer.Stack.AddProtocolAddress(peer.NIC, tcpip.ProtocolAddress{Protocol: protocol, AddressWithPrefix: gateway.WithPrefix()},
		gstack.AddressProperties{PEB: gstack.NeverPrimaryEndpoint}))
	if nth > 1 {
		succeed(peer.Stack.RemoveAddress(peer.NIC, local.Stack.GetRouteTable()[0].Gateway))
	}
	local.Stack.SetRouteTable([]tcpip.Route{{Destination: everywhere, Gateway: gateway, NIC: local.NIC}})
	p.Link(p.local.side).Filter = func(frame []byte) []byte {
		if to := header.Ethernet(frame).DestinationAddress(); to != mac && header.IsValidUnicastEthernetAddress(to) {
			return nil
		}
		return frame
	}
}

// replug moves the end under test to a second interface, and then deals with the first.
func replug(leave func(h *sim.Host, old tcpip.NICID) tcpip.Error) func(*pair) {
	return func(p *pair) {
		h := p.local.host
		old := h.NIC
		check(h.Replug())
		succeed(leave(h, old))
	}
}

// eachRouteChange runs a test on a fresh connection, for each way in which its
// route can die while the address stays.
func eachRouteChange(t *testing.T, test func(t *testing.T, p *pair, change func())) {
	t.Helper()
	for name, c := range map[string]struct {
		ethernet bool
		change   func(*pair)
	}{
		"new gateway":        {true, func(p *pair) { p.useGateway(2) }},
		"old link stays up":  {false, replug(func(*sim.Host, tcpip.NICID) tcpip.Error { return nil })},
		"old link goes down": {true, replug(func(h *sim.Host, old tcpip.NICID) tcpip.Error { return h.Stack.DisableNIC(old) })},
		"old link removed":   {false, replug(func(h *sim.Host, old tcpip.NICID) tcpip.Error { return h.Stack.RemoveNIC(old) })},
		"address taken over": {true, replug(func(h *sim.Host, old tcpip.NICID) tcpip.Error { return h.Stack.RemoveAddress(old, h.Address()) })},
	} {
		t.Run(name, func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				config := s.config(access(2*emulator.Mbit), withLMDR, withLMDR)
				config.Ethernet = c.ethernet
				// Leave room in the queue: a lost ARP or NDP packet costs a second.
				config.Client.SendBuffer, config.Server.SendBuffer = 36<<10, 36<<10
				p := s.build(t, config)
				if c.ethernet {
					p.useGateway(1)
				}
				test(t, p.connect(), func() { c.change(p) })
			})
		})
	}
}

func TestTransferFollowsANewRoute(t *testing.T) {
	for name, c := range map[string]struct {
		tell func(*sim.Host)
		// within leaves time to resolve the next hop, and untold for timeouts.
		within time.Duration
	}{
		"untold":  {func(*sim.Host) {}, 2 * time.Second},
		"moved":   {(*sim.Host).Moved, 4 * roundTrip},
		"link-up": {(*sim.Host).LinkUp, 4 * roundTrip},
	} {
		for _, role := range []string{"sender", "receiver"} {
			t.Run(name+"/"+role, func(t *testing.T) {
				eachRouteChange(t, func(t *testing.T, p *pair, change func()) {
					from, to := p.local, p.peer
					if role == "receiver" {
						from, to = to, from
					}
					from.Send(sim.Endless)
					p.Run(1500 * ms)
					change()
					at := p.Now()
					c.tell(p.local.host)
					// By then all that the old route had set going has arrived.
					p.Run(c.within)
					between(t, "goodput before the change", to.Goodput(at-500*ms, at), 1, 4)
					p.Run(time.Second)
					between(t, "goodput on the new route", to.Goodput(at+c.within, p.Now()), 1, 4)
					p.expectDelivery(from, to, 5*time.Second)
				})
			})
		}
	}
}

func TestIdleConnectionFollowsANewRoute(t *testing.T) {
	eachRouteChange(t, func(t *testing.T, p *pair, change func()) {
		check(p.local.KeepAlive(10*time.Second, time.Second, 3))
		change()
		p.Run(time.Minute)
		equal(t, "ended by keep-alive", p.local.Ended(), false)
		p.local.Send(1000)
		p.expectDelivery(p.local, p.peer, 2*roundTrip)
	})
}

// Without this, the tests above would pass if the old route still worked.
func TestPlainTCPStaysOnTheDeadRoute(t *testing.T) {
	for name, change := range map[string]func(*pair){
		"gateway":   func(p *pair) { p.useGateway(2) },
		"interface": func(p *pair) { check(p.local.host.Replug()) },
	} {
		t.Run(name, func(t *testing.T) {
			config := setup{}.config(access(2*emulator.Mbit), stack.TCP{Plain: true}, stack.TCP{})
			config.Ethernet = true
			p := setup{}.build(t, config)
			p.useGateway(1)
			change(p.connect())
			p.local.Send(1000)
			p.Run(time.Minute)
			equal(t, "bytes delivered", p.peer.Received(), 0)
		})
	}
}

func TestAcceptedConnectionNeverJumpsToAnotherGuestsLink(t *testing.T) {
	for name, c := range map[string]struct {
		event     func(*pair)
		delivered int64
	}{
		"a lost packet": {func(p *pair) { p.DropNext(3, p.isLocalData) }, 1000},
		"keep-alive":    {func(p *pair) { check(p.local.KeepAlive(time.Second, time.Second, 9)) }, 1000},
		"a move":        {func(p *pair) { p.local.host.Moved() }, 1000},
		"its link goes": {func(p *pair) { succeed(p.Server.Stack.RemoveNIC(p.Server.NIC)) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			// A gateway as tun2socks sets it up: each link may use any address.
			const otherNIC = 77
			s := setup{passive: true, forwarder: true}
			p := s.build(t, s.config(roomy(0), stack.TCP{}, stack.TCP{}))
			gateway, other := p.Server.Stack, channel.New(1000, 1500, "")
			succeed(gateway.CreateNIC(otherNIC, other))
			var routes []tcpip.Route
			for _, nic := range []tcpip.NICID{otherNIC, p.Server.NIC} {
				succeed(gateway.SetSpoofing(nic, true))
				routes = append(routes, tcpip.Route{Destination: header.IPv4EmptySubnet, NIC: nic})
			}
			gateway.SetRouteTable(routes)
			c.event(p.connect())
			p.Run(2 * time.Second)
			p.local.Send(1000)
			p.Run(time.Minute)
			equal(t, "bytes delivered", p.peer.Received(), c.delivered)
			equal(t, "packets to the other guest", other.Drain(), 0)
		})
	}
}
