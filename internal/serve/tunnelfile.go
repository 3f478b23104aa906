package serve

import (
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/uto-stack/uto-stack/internal/agent"
	"github.com/uto-stack/uto-stack/internal/dns"
	"github.com/uto-stack/uto-stack/internal/link"
	"github.com/uto-stack/uto-stack/internal/tunnel/paths"
	"github.com/uto-stack/uto-stack/internal/tunnel/wgconf"
)

// ReadTunnel takes the addresses and the name servers from the file of a WireGuard link,
// and returns the file's warnings. It does nothing for another link.
func (c *Config) ReadTunnel() (warnings []string, err error) {
	if c.Link.Kind != link.WireGuard {
		return nil, nil
	}
	if len(c.Gateways) > 0 {
		return nil, errors.New("a WireGuard link routes by its peers' AllowedIPs: drop --gateway")
	}
	file, err := wgconf.Read(c.Link.Name)
	if err != nil {
		return nil, err
	}
	c.LinkOptions.WireGuard.File, c.LinkOptions.WireGuard.Transport = file, paths.New(file)
	c.peers = new(atomic.Pointer[[]wgconf.Peer])
	c.peers.Store(&file.Peers)
	further := slices.DeleteFunc(c.Addrs, func(p netip.Prefix) bool { return holds(file.Addrs, p.Addr()) })
	c.Addrs = slices.Concat(file.Addrs, further)
	c.search = file.Search
	switch {
	case len(file.DNS)+len(file.Search) == 0:
	case c.SOCKS == "":
		warnings = append(warnings, c.Link.Name+": DNS is ignored, because serve uses it only for the names of --socks: add --socks PORT, or remove the line")
	case len(c.DNS) == 0:
		for _, server := range file.DNS {
			if err := c.checkTunnelRoute("the file's DNS", server); err != nil {
				warnings = append(warnings, err.Error())
			} else {
				c.DNS = append(c.DNS, netip.AddrPortFrom(server, dns.Port))
			}
		}
	}
	return append(warnings, file.Warnings...), nil
}

// tunnelDescriptors is how many connections the tunnel's TCP port may have.
func (c Config) tunnelDescriptors() int {
	if file := c.LinkOptions.WireGuard.File; file != nil && file.TCPPort != 0 {
		return len(file.Peers) + paths.MostStrangers
	}
	return 0
}

// announce has `status` list a tunnel that dials a peer. It returns nil if there is none.
func (s *server) announce(log func(line string)) (stop func()) {
	file := s.LinkOptions.WireGuard.File
	if file == nil || !file.Dials() {
		return nil
	}
	name, _ := filepath.Abs(s.Link.Name) // The file has just been read.
	stop, err := agent.Announce(name, s.link.Tunnel(), s.stack.Conns)
	if err != nil {
		log(fmt.Sprintf("warning: 'uto-stack status' will not list this tunnel: %v", err))
	}
	return stop
}

// checkDial fails at once where wireguard-go would drop the packets in silence. The stack has
// default routes, as a gateway's peers would make its table long, and change on a reload.
func (c Config) checkDial(to netip.Addr) error {
	to = to.Unmap().WithZone("")
	if c.Link.Kind != link.WireGuard || to.IsLoopback() || to.IsUnspecified() {
		return nil
	}
	if err := c.checkTunnelRoute("the tunnel", to); err != nil {
		return fmt.Errorf("%w: %w", syscall.ENETUNREACH, err)
	}
	return nil
}

func (c Config) checkTunnelRoute(subject string, to netip.Addr) error {
	allows := func(p wgconf.Peer) bool {
		return slices.ContainsFunc(p.AllowedIPs, func(prefix netip.Prefix) bool { return prefix.Contains(to) })
	}
	switch {
	case !c.hasFamilyOf(to):
		return fmt.Errorf("%s has no route to %v: add an Address of its family to %s", subject, to, c.Link.Name)
	case !holds(c.Addrs, to) && !slices.ContainsFunc(*c.peers.Load(), allows):
		return fmt.Errorf("%s has no route to %v: add it to a peer's AllowedIPs in %s", subject, to, c.Link.Name)
	}
	return nil
}
