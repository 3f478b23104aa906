package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/uto-stack/uto-stack/internal/control"
	"github.com/uto-stack/uto-stack/internal/dns/lookup"
	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/internal/relay/socks"
)

// kindSOCKS is a route that ctl neither lists nor changes.
const kindSOCKS control.Kind = "socks"

func (rs *relays) socks(address string) error {
	l, err := relay.ListenHost(rs.ctx, address, rs.limits.memory.reserves)
	if err != nil {
		return explainListen(kindSOCKS, address, err)
	}
	if !l.Addr().(*net.TCPAddr).IP.IsLoopback() {
		rs.log(fmt.Sprintf("warning: --socks %s has no authentication, so whoever reaches it can use the stack: give only a port to keep it on loopback", address))
	}
	proxy := socks.Proxy{Dial: rs.dialStack}
	if len(rs.config.DNS) > 0 {
		proxy.Lookup = rs.lookup
	}
	return rs.serve(route{kind: kindSOCKS, Rule: control.Rule{Listen: l.Addr().String()}, listener: l},
		relay.Service{Handle: proxy.Handle, Refuse: socks.Refuse, MaxRefusals: rs.limits.spareShare()})
}

// lookup asks the servers of --dns, and names the flag that mends a failure.
func (rs *relays) lookup(ctx context.Context, name string) ([]netip.Addr, error) {
	addrs, err := lookup.Resolver{
		Servers: rs.config.DNS,
		Search:  rs.config.search,
		IPv4:    rs.config.hasFamilyOf(netip.IPv4Unspecified()),
		IPv6:    rs.config.hasFamilyOf(netip.IPv6Unspecified()),
		Dial:    rs.dial,
	}.Lookup(ctx, name)
	if _, failed := errors.AsType[*lookup.ServerError](err); failed {
		err = fmt.Errorf("%w: check --dns", err)
	} else if errors.Is(err, lookup.ErrNoAddress) {
		err = fmt.Errorf("%w: add an --addr of the other", err)
	}
	return addrs, err
}
