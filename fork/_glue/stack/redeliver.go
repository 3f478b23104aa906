package stack

import "gvisor.dev/gvisor/pkg/tcpip"

// HasDefaultHandler reports whether a handler, such as a forwarder, takes the
// packets of a protocol that no endpoint takes.
func (s *Stack) HasDefaultHandler(protocol tcpip.TransportProtocolNumber) bool {
	state := s.transportProtocols[protocol]
	return state != nil && state.defaultHandler != nil
}

// Redeliver finds a new recipient for a packet whose endpoint has just gone.
func (s *Stack) Redeliver(pkt *PacketBuffer) {
	s.mu.RLock()
	nic := s.nics[pkt.NICID]
	s.mu.RUnlock()
	if nic != nil {
		nic.DeliverTransportPacket(pkt.TransportProtocolNumber, pkt)
	}
}
