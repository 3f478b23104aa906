package wireguard

import (
	"context"
	"net"
	"net/netip"
	"strconv"

	"github.com/uto-stack/uto-stack/watch"
)

// host is what a tunnel asks of the machine that it runs on.
type host struct {
	// resolve returns the addresses of HOST:PORT, the best first.
	resolve func(ctx context.Context, endpoint string) ([]netip.AddrPort, error)
	// source returns the address that a packet to there would come from. It is
	// zero if there is no route.
	source func(to netip.AddrPort) netip.Addr
	watch  func(context.Context, func(watch.Event)) error
}

var realHost = host{resolve: resolve, source: source, watch: watch.Run}

func resolve(ctx context.Context, endpoint string) ([]netip.AddrPort, error) {
	name, service, err := net.SplitHostPort(endpoint)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return nil, err
	}
	found, err := net.DefaultResolver.LookupIPAddr(ctx, name)
	var addrs []netip.AddrPort
	for _, ip := range found {
		addr, _ := netip.AddrFromSlice(ip.IP)
		addrs = append(addrs, netip.AddrPortFrom(addr.Unmap().WithZone(ip.Zone), uint16(port)))
	}
	return addrs, err
}

// source connects a UDP socket, which chooses a route and sends nothing.
func source(to netip.AddrPort) netip.Addr {
	if !to.IsValid() {
		return netip.Addr{}
	}
	c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return netip.Addr{}
	}
	defer func() { _ = c.Close() }()
	return c.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}
