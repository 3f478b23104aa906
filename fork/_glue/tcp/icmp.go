package tcp

import (
	"encoding/binary"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// ignoresError is called, unlocked, with each error from ICMP or ARP. Those that
// would end a handshake or shrink the segments must quote a sequence number that is
// outstanding, which a blind attacker has to guess (RFC 5927, 4.1).
func (e *Endpoint) ignoresError(err stack.TransportError, quoted *stack.PacketBuffer) bool {
	if err.Kind() != stack.PacketTooBigTransportError && !e.EndpointState().connecting() {
		return false
	}
	tcp, ok := quoted.Data().PullUp(header.TCPAckNumOffset)
	if !ok {
		return false
	}
	seq := seqnum.Value(binary.BigEndian.Uint32(tcp[header.TCPSeqNumOffset:]))
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.ext == nil:
		return false
	case e.snd != nil:
		return !seq.InRange(e.snd.SndUna, e.snd.SndNxt+1)
	}
	// Only an unreachable host or network ends a passive handshake, as on Linux.
	// After other errors the client may still resend its SYN.
	noRoute := err.Kind() == stack.DestinationHostUnreachableTransportError || err.Kind() == stack.DestinationNetworkUnreachableTransportError
	return e.h == nil || seq != e.h.iss || !e.h.active && !noRoute
}

// forgetSoftError is called, unlocked, when gVisor has stored an error from ICMP
// or ARP. It clears the error on a synchronized connection (RFC 1122, 4.2.3.9). The
// application would otherwise get it after the outage, or in place of a timeout.
func (e *Endpoint) forgetSoftError() {
	if e.isExtendedConnection() {
		e.ext.forgetLastError()
	}
}

// forgetLastError also follows a failed handshake, whose error gVisor stores twice.
func (x *extension) forgetLastError() {
	if x != nil {
		_ = x.ep.lastErrorLocked() // reading it clears it
	}
}
