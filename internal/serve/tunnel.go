package serve

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/fork/conns"
	"github.com/uto-stack/uto-stack/internal/serve/link"
	"github.com/uto-stack/uto-stack/internal/serve/wireguard"
	"github.com/uto-stack/uto-stack/internal/serve/wireguard/wgconf"
)

const dnsPort = 53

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
	c.LinkOptions.WireGuard.File, c.peers = file, new(atomic.Pointer[[]wgconf.Peer])
	c.peers.Store(&file.Peers)
	further := slices.DeleteFunc(c.Addrs, func(p netip.Prefix) bool { return holds(file.Addrs, p.Addr()) })
	c.Addrs = slices.Concat(file.Addrs, further)
	if c.SOCKS != "" && len(c.DNS) == 0 {
		for _, server := range file.DNS {
			if err := c.checkTunnelRoute("the file's DNS", server); err != nil {
				warnings = append(warnings, err.Error())
			} else {
				c.DNS = append(c.DNS, netip.AddrPortFrom(server, dnsPort))
			}
		}
	}
	return append(warnings, file.Warnings...), nil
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

func (s *server) reportChange(change wireguard.Change) {
	if change.Moved {
		conns.MovedTo(s.stack.GVisor(), change.Concerns)
	} else {
		conns.LinkUpTo(s.stack.GVisor(), change.Concerns)
	}
}

// reloadPeers gives the tunnel the peers that its file has now.
func (s *server) reloadPeers(log func(line string)) {
	first := s.LinkOptions.WireGuard.File
	file, err := wgconf.Read(s.Link.Name)
	if err == nil && (file.PrivateKey != first.PrivateKey || file.ListenPort != first.ListenPort || !slices.Equal(file.Addrs, first.Addrs)) {
		err = fmt.Errorf("%s has another PrivateKey, ListenPort or Address: start serve again to use it", s.Link.Name)
	}
	if err == nil {
		// Once so that a peer that goes gets the resets, and again for what it opened meanwhile.
		s.abortDisowned(file.Peers)
		err = s.link.Tunnel().SetPeers(file.Peers)
		s.abortDisowned(file.Peers)
	}
	if err != nil {
		log(fmt.Sprintf("warning: the peers stay as they were: %v", err))
		return
	}
	for _, warning := range file.Warnings {
		log("warning: " + warning)
	}
	s.peers.Store(&file.Peers)
	log(fmt.Sprintf("read the peers of %s again: there are %d", s.Link.Name, len(file.Peers)))
}

// abortDisowned ends the connections and UDP flows of addresses that are about to lose their
// peer. Otherwise the next device with that address would be sent their data.
func (s *server) abortDisowned(next []wgconf.Peer) {
	for _, registered := range s.stack.GVisor().RegisteredEndpoints() {
		endpoint, ok := registered.(tcpip.Endpoint)
		if !ok {
			continue
		}
		address, err := endpoint.GetRemoteAddress()
		remote, _ := netip.AddrFromSlice(address.Addr.AsSlice())
		if was := wireguard.KeyOf(*s.peers.Load(), remote.Unmap()); err == nil && was != (wgconf.Key{}) && was != wireguard.KeyOf(next, remote.Unmap()) {
			registered.Abort()
		}
	}
}
