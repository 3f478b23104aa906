package tcptest

import (
	"fmt"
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

func TestNagleAndTheCorkHoldBackOnlyShortSegments(t *testing.T) {
	for name, set := range map[string]func(*tcpip.SocketOptions, bool){
		"Nagle": (*tcpip.SocketOptions).SetDelayOption, "cork": (*tcpip.SocketOptions).SetCorkOption,
	} {
		s := newScript(t, sim.HostConfig{}, stamped)
		s.conn.Send(1)
		s.Replies(0)
		set(s.conn.Endpoint.SocketOptions(), true)
		for _, c := range []struct{ written, sent int }{{1000, 1000}, {3000, 3000}, {999, 0}, {1, 1000}} {
			s.conn.Send(int64(c.written))
			equal(t, fmt.Sprint("bytes sent of ", c.written, " with ", name), bytesIn(s.Replies(0)), c.sent)
		}
	}
}

func TestOnlyTheLastPacketOfAWriteIsPushed(t *testing.T) {
	for _, size := range []uint32{4000, 4500} {
		s := newScript(t, sim.HostConfig{}, stamped)
		s.conn.Send(int64(size))
		for _, seg := range s.Replies(0) {
			equal(t, fmt.Sprint("PSH on ", seg), seg.Flags.Contains(sim.PSH), seg.End() == 1+size)
		}
	}
}

func TestResendsAreCountedAndOnlyThoseInSlowStartAsSuch(t *testing.T) {
	s, window := fillWindow(t, sim.HostConfig{}, sim.Segment{SACKPermitted: true, Timestamps: stamped.Timestamps})
	stats := s.Server.Stack.Stats().TCP
	counts := func() [2]uint64 { return [2]uint64{stats.Retransmits.Value(), stats.SlowStartRetransmits.Value()} }
	s.provokeFastRetransmit(window, 0)
	equal(t, "the counts after a fast retransmit", counts(), [2]uint64{1, 0})
	s.awaitTimeout()
	equal(t, "those after a timeout", counts(), [2]uint64{2, 1})
}

func TestBlackHoleFallsBackToTheLeastMTUOfItsIPVersion(t *testing.T) {
	for ipv6, least := range map[bool]int{false: 576, true: 1280} {
		p := setup{ipv6: ipv6}.connect(t, tunnel(10*emulator.Mbit, 1400), stack.TCP{}, stack.TCP{})
		p.local.Send(3000)
		p.expectDelivery(p.local, p.peer, time.Minute)
		passed := p.sent(0).Resent().Where(func(s sim.Segment) bool { return !s.Dropped && s.Seq == 1 })
		between(t, "the first packet that passes", passed[0].Size, least-mtuSlack, least)
	}
}

// addLink gives a host a second link, whose default route comes first. With keep, the other routes stay.
func addLink(h *sim.Host, link gstack.LinkEndpoint, keep bool) tcpip.NICID {
	id := h.NIC + 1
	succeed(h.Stack.CreateNIC(id, link))
	var routes []tcpip.Route
	for _, route := range h.Stack.GetRouteTable() {
		routes = append(routes, tcpip.Route{Destination: route.Destination, NIC: id})
		if keep {
			routes = append(routes, route)
		}
	}
	h.Stack.SetRouteTable(routes)
	return id
}

func shareAddress(h *sim.Host, nic tcpip.NICID) {
	own := tcpip.ProtocolAddress{Protocol: header.IPv4ProtocolNumber, AddressWithPrefix: h.Address().WithPrefix()}
	succeed(h.Stack.AddProtocolAddress(nic, own, gstack.AddressProperties{}))
}

// moveTo has the end under test send on a link of the test's from now on.
func (s *script) moveTo(mtu uint32, offload gstack.SupportedGSO) *channel.Endpoint {
	link := channel.New(1000, mtu, "")
	link.SupportedGSOKind = offload
	shareAddress(s.Server, addLink(s.Server, link, false))
	s.Server.LinkUp()
	link.Drain()
	return link
}

// payloads empties a link, and returns the bytes of data in each of its packets.
func payloads(link *channel.Endpoint) (sizes []int) {
	for pkt := link.Read(); pkt != nil; pkt = link.Read() {
		sizes = append(sizes, pkt.Data().Size())
		pkt.DecRef()
	}
	return sizes
}

func TestPacketsSuitTheLinkOfANewRoute(t *testing.T) {
	for offload, want := range map[gstack.SupportedGSO]string{
		gstack.GSONotSupported:    "[800 800 400]",
		gstack.GVisorGSOSupported: "[800 800 400]",
		gstack.HostGSOSupported:   "[2000]",
	} {
		s := newScript(t, sim.HostConfig{}, stamped)
		link := s.moveTo(852, offload)
		s.conn.Send(2000)
		equal(t, "the packets", fmt.Sprint(payloads(link)), want)
	}
}

func TestRestOfAWriteJoinsOnlyALargeNextWriteAndOnlyWithOffload(t *testing.T) {
	const window = initialWindow * 1000
	for _, c := range []struct {
		offload     gstack.SupportedGSO
		next        int64
		firstPacket int
	}{
		{gstack.HostGSOSupported, 30_000, 2000},
		{gstack.HostGSOSupported, 3000, 300},
		{gstack.GSONotSupported, 60_000, 300},
	} {
		s := newScript(t, sim.HostConfig{}, stamped)
		link := s.moveTo(1500, c.offload)
		s.conn.Send(window + 300)
		s.conn.Send(c.next)
		s.Run(roundTrip)
		link.Drain()
		s.ack(sim.Segment{Ack: 1001}, s.Latest)
		equal(t, fmt.Sprintf("the first packet for %+v", c), payloads(link)[0], c.firstPacket)
	}
}

func TestAcceptedConnectionKeepsItsLinkWhileThatHasARoute(t *testing.T) {
	s := newScript(t, sim.HostConfig{}, stamped)
	shareAddress(s.Server, addLink(s.Server, channel.New(10, 1500, ""), true))
	s.Server.LinkUp()
	s.conn.Send(100)
	equal(t, "bytes on the first link", bytesIn(s.Replies(0)), 100)
}

func TestDialledConnectionFollowsARouteOnWhichItsAddressIsSpoofed(t *testing.T) {
	p := setup{}.connect(t, roomy(0), stack.TCP{}, stack.TCP{})
	link := channel.New(10, 1500, "")
	succeed(p.Client.Stack.SetSpoofing(addLink(p.Client, link, true), true))
	p.Client.LinkUp()
	link.Drain()
	p.local.Send(100)
	equal(t, "packets on the new link", fmt.Sprint(payloads(link)), "[100]")
}
