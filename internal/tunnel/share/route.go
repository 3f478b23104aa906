package share

import (
	"fmt"
	"slices"
)

// fragmentTable has the owners of the latest datagrams that came in fragments, as only the first
// fragment has the ports. A datagram's place follows from its identification.
type fragmentTable [256]struct {
	datagram datagramID
	owner    *Attachment
}

// dropForeign drops what a user may not send. wireguard-go skips a packet of size 0.
func (s *Inside) dropForeign(a *Attachment, packets [][]byte, sizes []int, offset int) {
	var taken uint16
	s.mu.Lock()
	isAttached := slices.Contains(s.users, a)
	for i, packet := range packets {
		p := parse(packet[offset:][:sizes[i]], outgoing)
		owner := s.ports.owners[p.port]
		switch {
		case !isAttached:
			sizes[i] = 0
		case p.port == 0 || owner == a:
		case owner != nil:
			sizes[i], taken = 0, p.port
		case p.kind == refusal && len(s.users) > 1:
			sizes[i] = 0 // Another user may listen on that port.
		case p.kind != refusal && p.kind != reset:
			s.ports.owners[p.port] = a
		}
	}
	s.mu.Unlock()
	if taken != 0 && !a.warned {
		a.warned = true
		s.log(fmt.Sprintf("warning: packets from port %d are dropped, as another user of the tunnel has that port: choose another, below %d", taken, firstRangePort))
	}
}

// nextBatch returns the users that get the first of some incoming packets, and how many of them go the same way.
func (s *Inside) nextBatch(packets [][]byte, offset int) (users []*Attachment, n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.users) <= 1 {
		return s.users, len(packets)
	}
	owner := s.ownerOf(packets[0][offset:])
	i := slices.Index(s.users, owner)
	if i < 0 {
		return s.users, 1
	}
	n = 1
	for n < len(packets) && s.ownerOf(packets[n][offset:]) == owner {
		n++
	}
	return s.users[i : i+1], n
}

// ownerOf returns nil for a packet that all users get, because nothing shows yet whose it is.
func (s *Inside) ownerOf(packet []byte) *Attachment {
	p := parse(packet, incoming)
	entry := &s.fragments[p.datagram.identification%uint32(len(s.fragments))]
	if p.kind == laterFragment {
		if entry.datagram != p.datagram {
			return nil // It has overtaken the first fragment, without which no other user can complete it.
		}
		return entry.owner
	}
	owner := s.ports.owners[p.port]
	if owner == nil && p.kind != opening {
		owner = s.users[0] // Any one stack can answer an echo request, or reset a connection that nobody has.
	}
	if p.datagram != (datagramID{}) {
		entry.datagram, entry.owner = p.datagram, owner
	}
	return owner
}
