package tunnel

import (
	"context"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/uto-stack/uto-stack/watch"
)

// host is what a tunnel asks of the machine that it runs on.
type host struct {
	// resolve returns the addresses of HOST:PORT, the best first.
	resolve func(ctx context.Context, endpoint string) ([]netip.AddrPort, error)
	watch   func(context.Context, func(watch.Event)) error
	// notify calls changed whenever a route may have changed, or asleep may have grown. It ends as watch does.
	// Both are nil on a system that tells of no changes.
	notify func(ctx context.Context, changed func()) error
	// asleep grows by the length of each of the host's sleeps.
	asleep func() time.Duration
}

var processStart = time.Now()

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
