package tunnel

import (
	"context"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"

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
	// notify calls changed whenever source or asleep may have another result. It ends as watch does.
	notify func(ctx context.Context, changed func()) error
	// asleep grows by the length of each of the host's sleeps. It may be too low, but never too high.
	asleep func() time.Duration
}

// realHost is the machine as packets with that firewall mark find it.
func realHost(mark uint32) host {
	return host{
		resolve: resolve, watch: watch.Run, notify: notify, asleep: asleep,
		source: func(to netip.AddrPort) netip.Addr { return source(to, mark) },
	}
}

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
func source(to netip.AddrPort, mark uint32) netip.Addr {
	if !to.IsValid() {
		return netip.Addr{}
	}
	var dialer net.Dialer
	if mark != 0 {
		dialer.Control = func(_, _ string, raw syscall.RawConn) error { return setMark(raw, mark) }
	}
	c, err := dialer.DialUDP(context.Background(), "udp", netip.AddrPort{}, to)
	if err != nil {
		return netip.Addr{}
	}
	defer func() { _ = c.Close() }()
	return c.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}
