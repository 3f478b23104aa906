package serve

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
	"github.com/uto-stack/uto-stack/stack"
)

// Config is what the flags of "uto-stack serve" say.
type Config struct {
	Stack       stack.Config
	Link        link.Spec
	LinkOptions link.Options
	Addrs       []netip.Prefix
	Gateways    []netip.Addr
	Forwards    []Forward
	Exposes     []Expose
	// Egress is the destinations that the host dials for the peers on the link.
	Egress []netip.Prefix
	// SOCKS is the host's address for a SOCKS5 proxy, or empty for none.
	SOCKS string
	// DNS is the servers that resolve the proxy's names.
	DNS []netip.AddrPort
	// KeepAlive is the idle time and the interval of the relayed connections'
	// probes in the stack, or zero for none.
	KeepAlive time.Duration
	// MaxMemory is in bytes. Zero means half of the machine's.
	MaxMemory int64
	// Control is the path of the control socket, or empty for none.
	Control string
	// Metrics is the host's address for Prometheus, or empty for none.
	Metrics string
	// Watch has the stack follow the host's moves.
	Watch bool
	// Reload, unless nil, signals that a tunnel is to read its peers again.
	Reload <-chan os.Signal
	// ReadyFD and ExitFD are descriptors from the parent, or nil for none.
	ReadyFD, ExitFD *int

	// search is the domains of a WireGuard link's DNS line.
	search []string
	// peers are those of a WireGuard link, which every copy of the config sees replaced on a reload.
	peers *atomic.Pointer[[]wgconf.Peer]
}

// Validate reports the first thing that could never work.
func (c Config) Validate() error {
	if c.Link.Kind == "" {
		return errors.New("no link is named: add --link fd:N, tap:NAME, tun:NAME, packet:IFACE or wireguard:FILE")
	}
	if len(c.Addrs) == 0 {
		return errors.New("the stack has no address: add --addr, such as --addr 10.77.0.1/24")
	}
	for _, host := range c.LinkOptions.HostAddrs {
		if holds(c.Addrs, host.Addr()) {
			return fmt.Errorf("%v is both --addr and --host-addr: give the kernel another address of the subnet", host.Addr())
		}
	}
	for name := range c.Stack.UTOPolicy.InterfaceMax {
		if name != c.linkName() {
			return fmt.Errorf("--uto-interface-max names %q, which is not the link: write %s=DURATION", name, c.linkName())
		}
	}
	for _, f := range c.Forwards {
		if err := c.checkRoute("--forward", f.Dial.Addr()); err != nil {
			return err
		}
	}
	for _, e := range c.Exposes {
		if err := c.checkExpose("--expose", e); err != nil {
			return err
		}
	}
	for _, server := range c.DNS {
		if err := c.checkRoute("--dns", server.Addr()); err != nil {
			return err
		}
	}
	return c.checkParent()
}

func (c Config) checkExpose(subject string, e Expose) error {
	if a := e.Listen.Addr(); a.IsGlobalUnicast() && !holds(c.Addrs, a) {
		return fmt.Errorf("%s names %v, which is not an address of the stack: use one from --addr, or only a port", subject, a)
	}
	return nil
}

// linkName is the link's name in the stack, where "lo" is taken.
func (c Config) linkName() string {
	if c.Link.Kind == link.WireGuard {
		return string(link.WireGuard)
	}
	if c.Link.Name == "lo" {
		return c.Link.String()
	}
	return cmp.Or(c.Link.Name, fmt.Sprintf("fd:%d", c.Link.FD))
}

func (c Config) checkRoute(subject string, to netip.Addr) error {
	sameFamily := func(a netip.Addr) bool { return a.Is4() == to.Is4() }
	switch {
	case !to.IsGlobalUnicast():
	case c.Link.Kind == link.WireGuard:
		return c.checkTunnelRoute(subject, to)
	case !c.hasFamilyOf(to):
		return fmt.Errorf("%s has no route to %v: add an --addr of its family", subject, to)
	case !c.Link.Ethernet: // everything goes to the link's one peer
	case slices.ContainsFunc(c.Addrs, func(p netip.Prefix) bool { return p.Contains(to) }):
	case !slices.ContainsFunc(c.Gateways, sameFamily):
		return fmt.Errorf("%s has no route to %v: add a --gateway, or an --addr in its subnet", subject, to)
	}
	return nil
}

func (c Config) hasFamilyOf(a netip.Addr) bool {
	return slices.ContainsFunc(c.Addrs, func(p netip.Prefix) bool { return p.Addr().Is4() == a.Is4() })
}

func holds(prefixes []netip.Prefix, a netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Addr() == a })
}
