package wgconf

import (
	"net/netip"
	"slices"
)

func (p *parser) checkInterface() error {
	switch {
	case p.iface == nil:
		return p.errorf(1, "the file has no [Interface]: add one, with PrivateKey and Address")
	case p.PrivateKey == Key{}:
		return p.errorf(p.iface.line, "[Interface] has no PrivateKey: add this end's key, as 'wg genkey' prints it")
	case len(p.Addrs) == 0:
		return p.errorf(p.iface.line, "[Interface] has no Address: add this end's address inside the tunnel, such as Address = 10.0.0.2/24")
	case p.MTU != 0 && p.MTU < minMTU6 && slices.ContainsFunc(p.Addrs, func(a netip.Prefix) bool { return a.Addr().Is6() }):
		return p.errorf(p.iface.lines["MTU"], "MTU is below %d, the least for IPv6: raise it, or remove the IPv6 Address", minMTU6)
	}
	return nil
}

func (p *parser) checkPeers() error {
	own := p.PrivateKey.Public()
	seen := map[Key]int{}
	for i, peer := range p.Peers {
		line := p.peers[i].lines["PublicKey"]
		switch key := peer.PublicKey; {
		case key == Key{}:
			return p.errorf(p.peers[i].line, "[Peer] has no PublicKey: add the other end's key, as 'wg pubkey' prints it")
		case key == own && len(p.Peers) == 1 || key == p.PrivateKey:
			return p.errorf(line, "PublicKey is this end's own key: give the public key of the other end")
		case seen[key] != 0:
			return p.errorf(line, "PublicKey is the same as on line %d: join the two peers, or give each its own key", seen[key])
		}
		seen[peer.PublicKey] = line
	}
	return nil
}

// dropOwnPeer does as wg does, so that all hosts of a mesh can share one list of peers.
func (p *parser) dropOwnPeer() {
	own := p.PrivateKey.Public()
	if i := slices.IndexFunc(p.Peers, func(peer Peer) bool { return peer.PublicKey == own }); i >= 0 {
		p.warnf(p.peers[i].line, "this peer is ignored, because it has this end's own key: remove it, or give it the other end's")
		p.Peers, p.peers = slices.Delete(p.Peers, i, i+1), slices.Delete(p.peers, i, i+1)
	}
}

func (p *parser) checkDNS() {
	if len(p.DNS) == 0 && len(p.Search) > 0 {
		p.warnf(p.iface.lines["DNS"], "DNS has search domains but no server, so they apply here but not under wg-quick: add a server's address")
	}
}

// assignAllowedIPs leaves each prefix with the last peer that lists it, as wg does.
func (p *parser) assignAllowedIPs() {
	owners := map[netip.Prefix]int{}
	for i, peer := range p.Peers {
		for _, prefix := range peer.AllowedIPs {
			owners[prefix] = i
		}
	}
	seen := map[netip.Prefix]bool{}
	for i := range p.Peers {
		var kept []netip.Prefix
		for _, prefix := range p.Peers[i].AllowedIPs {
			if owner := owners[prefix]; owner != i {
				p.warnf(p.peers[i].line, "this peer loses %v to the peer on line %d, whose AllowedIPs have it too: remove it from one", prefix, p.peers[owner].line)
			} else if !seen[prefix] {
				seen[prefix] = true
				kept = append(kept, prefix)
			}
		}
		p.Peers[i].AllowedIPs = kept
	}
}
