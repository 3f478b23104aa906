package tunnel

import (
	"net"
	"net/netip"
	"time"
)

// statusPause is the time between two looks at a search.
const statusPause = 20 * time.Millisecond

// Status is the state of the path to a tunnel's peer.
type Status struct {
	// Peer is the file's Endpoint, or else the address that the peer was last heard from.
	Peer      string
	Connected bool
	OverTCP   bool
	// Link is empty if the host has no route.
	Link string
	// HeardAt is zero if the peer has never answered.
	HeardAt time.Time
}

// Status describes the first peer that does not answer, or else the first. It leaves out the peers that this
// end does not dial, unless there are no others. It asks a peer that has been quiet, and waits about a second for the answer.
func (t *Tunnel) Status() (status Status) {
	for ask, settled := true, false; !settled; ask = false {
		done := make(chan struct{})
		if !t.call(func() { status, settled = t.describe(ask); close(done) }) {
			break
		}
		<-done
		if !settled {
			time.Sleep(statusPause)
		}
	}
	return status
}

func (t *Tunnel) describe(ask bool) (s Status, settled bool) {
	if ask {
		t.readStatus() // so that only what comes from now on counts as an answer
	}
	var chosen *peer
	for _, p := range *t.peers.Load() {
		if ask && p.isDialed() && !p.traffic.awaited.Load() && time.Since(p.traffic.receivedAt.load()) > longestAnswer {
			p.search(time.Now())
		}
		if chosen == nil || p.isDialed() && (!chosen.isDialed() || chosen.works() && !p.works()) {
			chosen = p
		}
	}
	if chosen == nil {
		return s, true
	}
	s = Status{Peer: chosen.Endpoint, Connected: chosen.works(), OverTCP: chosen.path.TCPPort != 0, Link: chosen.path.Link}
	if s.Peer == "" && chosen.endpoint.IsValid() {
		s.Peer = chosen.endpoint.String()
	}
	if !chosen.handshakeAt.IsZero() {
		s.HeardAt = chosen.traffic.receivedAt.load()
	}
	if s.Link == "" {
		s.Link = linkWith(t.config.Transport.Source(chosen.endpoint))
	}
	return s, s.Connected || time.Since(chosen.silentSince) > longestAnswer+2*chosen.roundTrip()
}

// linkWith returns the name of the host's link that has an address, or "".
func linkWith(own netip.Addr) string {
	links, _ := net.Interfaces() // The name is only shown.
	for _, link := range links {
		addrs, _ := link.Addrs()
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Addr() == own.WithZone("") {
				return link.Name
			}
		}
	}
	return ""
}
