package tcptest

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
)

// fault breaks a path in a way that the stack gets to hear of, and returns the repair.
type fault func(*pair) (repair func())

// outlast checks that a fault counts as an outage like any other.
func (s setup) outlast(t *testing.T, ethernet bool, start fault) {
	const timeout = 20 * time.Minute
	for load, wait := range map[string]func(*pair){
		"busy": func(p *pair) { p.local.Send(20_000) },
		"idle": func(p *pair) { check(p.local.KeepAlive(time.Minute, time.Minute, 3)) },
	} {
		begin := func(t *testing.T) (*pair, func()) {
			c := s.config(roomy(0), advertising(0), advertising(timeout))
			c.Ethernet = ethernet
			p := s.build(t, c).connect()
			repair := start(p)
			wait(p)
			return p, repair
		}
		t.Run(load+"/repaired", func(t *testing.T) {
			p, repair := begin(t)
			p.Run(timeout / 2)
			p.local.Send(min(p.local.Sent(), 100)) // a write, unless the connection is to stay idle
			p.Run(timeout/2 - 10*time.Second)
			repair()
			p.Run(time.Minute)
			p.expectResumption()
		})
		t.Run(load+"/lasts", func(t *testing.T) {
			p, _ := begin(t)
			p.expectTimeout(p.Now()+timeout, roundTrip)
		})
	}
}

func TestFailedARPOrNDPIsAnOutage(t *testing.T) {
	everyEnd(t, func(t *testing.T, s setup) {
		s.outlast(t, true, func(p *pair) func() {
			p.Path.Outage(emulator.Forever)
			return func() {
				protocol := header.IPv4ProtocolNumber
				if s.ipv6 {
					protocol = header.IPv6ProtocolNumber
				}
				neighbors, err := p.local.host.Stack.Neighbors(p.local.host.NIC, protocol)
				succeed(err)
				if !slices.ContainsFunc(neighbors, func(n gstack.NeighborEntry) bool {
					return n.State == gstack.Unreachable || n.State == gstack.Incomplete
				}) {
					p.t.Errorf("no neighbor was lost: %+v", neighbors)
				}
				p.Path.Outage(0)
			}
		})
	})
}

func TestFinalRetryGetsThroughThoughTheNeighborWasLost(t *testing.T) {
	for _, s := range []setup{{}, {ipv6: true}} {
		c := s.config(roomy(0), advertising(0), advertising(time.Hour))
		c.Ethernet = true
		p := s.build(t, c).connect()
		p.RunTo(p.cutAndSend() + time.Hour - time.Second)
		p.Path.Outage(0)
		p.Run(2 * time.Second)
		p.expectResumption()
	}
}

// RFC 4861, 7.3.1. Else a busy flow hangs on the fate of three probes.
func TestProgressConfirmsTheNeighbor(t *testing.T) {
	c := setup{}.config(roomy(0), advertising(0), advertising(0))
	c.Ethernet = true
	p := setup{}.build(t, c).connect()
	requests := p.local.host.Stack.Stats().ARP.OutgoingRequestsSent
	before := requests.Value()
	for range 180 {
		p.local.Send(100)
		p.Run(time.Second)
	}
	equal(t, "ARP requests", requests.Value(), before)
}

func TestLinkThatGoesDownIsAnOutage(t *testing.T) {
	for name, ethernet := range map[string]bool{"IP": false, "Ethernet": true} {
		t.Run(name, func(t *testing.T) {
			everyEnd(t, func(t *testing.T, s setup) {
				s.outlast(t, ethernet, func(p *pair) func() {
					host := p.local.host
					routes := host.Stack.GetRouteTable()
					host.Stack.SetRouteTable(nil)
					succeed(host.Stack.DisableNIC(host.NIC))
					return func() {
						succeed(host.Stack.EnableNIC(host.NIC))
						host.Stack.SetRouteTable(routes)
					}
				})
			})
		})
	}
}

func TestICMPUnreachableIsAnOutage(t *testing.T) {
	// Network, host, protocol, port and prohibited; then no route, prohibited, address and port.
	for ipv6, codes := range map[bool][]byte{false: {0, 1, 2, 3, 13}, true: {0, 1, 3, 4}} {
		for _, code := range codes {
			t.Run(fmt.Sprintf("IPv6 %t/code %d", ipv6, code), func(t *testing.T) {
				setup{ipv6: ipv6}.outlast(t, false, func(p *pair) func() {
					link := p.Link(p.local.side)
					pass := link.Filter
					link.Filter = func(packet []byte) []byte {
						answer := unreachable(packet, code)
						p.After(ms, func() { p.Link(p.peer.side).Deliver(answer) })
						return nil
					}
					return func() {
						icmp := p.local.host.Stack.Stats().ICMP
						if icmp.V4.PacketsReceived.DstUnreachable.Value()+icmp.V6.PacketsReceived.DstUnreachable.Value() == 0 {
							p.t.Error("the stack took no ICMP message")
						}
						link.Filter = pass
					}
				})
			})
		}
	}
}

// unreachable returns the ICMP message that refuses a packet.
func unreachable(packet []byte, code byte) []byte {
	const hops, quoted = 64, header.IPv6MinimumSize + header.TCPMinimumSize
	message := append([]byte{0, code, 7: 0}, packet[:min(len(packet), quoted)]...)
	if header.IPVersion(packet) == header.IPv6Version {
		from, to := header.IPv6(packet).DestinationAddress(), header.IPv6(packet).SourceAddress()
		icmp, ip := header.ICMPv6(message), make(header.IPv6, header.IPv6MinimumSize)
		icmp.SetType(header.ICMPv6DstUnreachable)
		icmp.SetChecksum(header.ICMPv6Checksum(header.ICMPv6ChecksumParams{Header: icmp, Src: from, Dst: to}))
		ip.Encode(&header.IPv6Fields{
			PayloadLength: uint16(len(icmp)), TransportProtocol: header.ICMPv6ProtocolNumber,
			HopLimit: hops, SrcAddr: from, DstAddr: to,
		})
		return slices.Concat(ip, message)
	}
	icmp, ip := header.ICMPv4(message), make(header.IPv4, header.IPv4MinimumSize)
	icmp.SetType(header.ICMPv4DstUnreachable)
	icmp.SetChecksum(^checksum.Checksum(icmp, 0))
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(ip) + len(icmp)), Protocol: uint8(header.ICMPv4ProtocolNumber), TTL: hops,
		SrcAddr: header.IPv4(packet).DestinationAddress(), DstAddr: header.IPv4(packet).SourceAddress(),
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	return slices.Concat(ip, message)
}
