package serve

import (
	"fmt"
	"net/netip"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/uto-stack/uto-stack/internal/serve/wireguard"
	"github.com/uto-stack/uto-stack/internal/serve/wireguard/wgconf"
)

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
