package gateway

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/icmp"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// echoWait is how long ping waits for a reply by default.
const echoWait = 10 * time.Second

// parseEcho returns the ICMP message of a whole echo request, or nil for any other packet.
func parseEcho(packet []byte) (f flow, message []byte) {
	var ip header.Network
	var kind byte
	switch ipv4, ipv6 := header.IPv4(packet), header.IPv6(packet); {
	case ipv4.IsValid(len(packet)) && ipv4.TransportProtocol() == header.ICMPv4ProtocolNumber && !ipv4.More() && ipv4.FragmentOffset() == 0:
		ip, kind = ipv4, byte(header.ICMPv4Echo)
	case ipv6.IsValid(len(packet)) && ipv6.TransportProtocol() == header.ICMPv6ProtocolNumber:
		ip, kind = ipv6, byte(header.ICMPv6EchoRequest)
	default:
		return f, nil
	}
	message = ip.Payload()
	if len(message) < header.ICMPv4MinimumSize || message[0] != kind {
		return f, nil
	}
	return flow{"ping", netip.AddrPortFrom(addr(ip.SourceAddress()), 0), netip.AddrPortFrom(addr(ip.DestinationAddress()), 0)}, message
}

// handleEcho reports whether packet is an echo request for another host. It runs on the link's receiver, must not wait, and keeps packet.
func (g *Gateway) handleEcho(packet []byte) bool {
	f, request := parseEcho(packet)
	if request == nil || g.config.isOwn(f.to.Addr()) || f.to.Addr().IsMulticast() {
		return false
	}
	err := g.config.Check(f.to.Addr())
	var release func()
	if err == nil {
		_, release, err = g.admit(f.from.Addr(), pings)
	}
	switch {
	case err != nil:
		g.reportRefusal(f, err)
	case g.begin():
		go func() {
			defer g.running.Done()
			defer release()
			g.report(f, g.relayEcho(f, request))
		}()
	default:
		release()
	}
	return true
}

// relayEcho sends the request from a ping socket of its own, which needs no privilege: see icmp(7).
// The kernel gives that socket only the reply.
func (g *Gateway) relayEcho(f flow, request []byte) error {
	network := "udp6"
	if f.to.Addr().Is4() {
		network = "udp4"
	}
	socket, err := icmp.ListenPacket(network, "")
	if err != nil {
		return fmt.Errorf("%w: add the gateway's group to the sysctl net.ipv4.ping_group_range", err)
	}
	ctx, cancel := context.WithTimeout(g.ctx, echoWait)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	if _, err := socket.WriteTo(request, net.UDPAddrFromAddrPort(f.to)); err != nil {
		return err
	}
	reply := make([]byte, len(request))
	if n, from, _ := socket.ReadFrom(reply); n < len(reply) || from.(*net.UDPAddr).AddrPort().Addr().Unmap() != f.to.Addr() {
		return nil // The peer's ping reports the loss.
	}
	// Both families have this layout.
	echo, data := header.ICMPv4(reply[:header.ICMPv4MinimumSize]), reply[header.ICMPv4MinimumSize:]
	echo.SetIdent(header.ICMPv4(request).Ident())
	g.writeICMP(f, echo, data)
	return nil
}
