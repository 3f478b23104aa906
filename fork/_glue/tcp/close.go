package tcp

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/waiter"
)

// onShutdown is called with the directions to shut down, and returns those left for
// gVisor. The read side is handled here, because gVisor treats a shutdown of both
// as a close, and resets a connection with unread data.
func (x *extension) onShutdown(flags tcpip.ShutdownFlags) tcpip.ShutdownFlags {
	if x == nil || !x.live || flags&tcpip.ShutdownRead == 0 {
		return flags
	}
	x.ep.readyToRead(nil)
	x.ep.waiterQueue.Notify(waiter.EventRdHUp)
	return flags &^ tcpip.ShutdownRead
}

// onClose is called when the application has closed the socket. From now on a
// zero window no longer stops the user timeout.
func (x *extension) onClose() {
	if x != nil && x.live {
		x.rearmTimer(x.now())
	}
}

// onAllAcknowledged is called when the peer has all that was written. If that
// includes the FIN, the state changes.
func (x *extension) onAllAcknowledged() {
	switch e := x.ep; e.EndpointState() {
	case StateFinWait1:
		e.setEndpointState(StateFinWait2)
		if e.closed {
			// With no data to deliver and no reader, it has no use for the user timeout (RFC 5482, 3.3).
			e.finWait2Timer = e.stack.Clock().AfterFunc(e.tcpLingerTimeout, e.finWait2TimerExpired)
		}
		e.waiterQueue.Notify(waiter.EventInternal) // ends the wait of SO_LINGER
	case StateClosing:
		e.setEndpointState(StateTimeWait)
	case StateLastAck:
		e.transitionToStateCloseLocked()
	}
}

// onSegmentInTimeWait is called in place of gVisor's handler, and takes over s. If
// s starts a new connection, gVisor ends this one and then calls the result.
func (x *extension) onSegmentInTimeWait(s *segment) (reopen func()) {
	e, r := x.ep, x.ep.rcv
	const kind = header.TCPFlagSyn | header.TCPFlagAck | header.TCPFlagRst
	if s.flags&kind == header.TCPFlagSyn && x.isNewIncarnation(s) && x.hasAcceptor(s) {
		return func() {
			e.stack.Redeliver(s.pkt)
			s.DecRef()
		}
	}
	defer s.DecRef()
	isCurrent := !x.hasOldTimestamp(x.now(), s)
	switch {
	case s.flags.Contains(header.TCPFlagRst):
		// A reset does not end TIME-WAIT (RFC 1337), but the next SYN is accepted. A
		// client sends this reset when we have answered its SYN with an old ACK.
		x.peerWasReset = x.peerWasReset || s.sequenceNumber == r.RcvNxt
	case s.flags.Contains(header.TCPFlagSyn):
		x.sendChallengeAck()
	case !s.flags.Contains(header.TCPFlagAck):
	case isCurrent && s.flags.Contains(header.TCPFlagFin) && s.sackBlock().End == r.RcvNxt:
		e.snd.sendAck()
		e.timeWaitTimer.Reset(e.getTimeWaitDuration())
	case isCurrent && s.logicalLen() == 0 && s.sequenceNumber == r.RcvNxt:
		x.updateRecentTimestamp(s)
	default:
		x.answerUnacceptable(s)
	}
	return nil
}

// isNewIncarnation is the test of RFC 6191, 2, for a SYN in TIME-WAIT.
func (x *extension) isNewIncarnation(syn *segment) bool {
	switch age := x.timestampAge(syn); {
	case x.peerWasReset, syn.parsedOptions.TS && !x.ep.SendTSOk:
		return true
	case age != 0:
		return age < 0
	}
	return x.ep.rcv.RcvNxt.LessThanEq(syn.sequenceNumber)
}

// hasAcceptor reports whether a listener or a forwarder would get the SYN.
func (x *extension) hasAcceptor(syn *segment) bool {
	s, local := x.ep.stack, stack.TransportEndpointID{LocalAddress: syn.id.LocalAddress, LocalPort: syn.id.LocalPort}
	return s.HasDefaultHandler(ProtocolNumber) ||
		s.FindTransportEndpoint(syn.pkt.NetworkProtocolNumber, ProtocolNumber, local, syn.pkt.NICID) != nil
}
