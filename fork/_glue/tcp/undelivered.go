package tcp

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// OnUndelivered is told, unless nil, when a connection drops data after the application has
// closed it, which no system call can report. It is called with the endpoint locked.
var OnUndelivered func(remote netip.AddrPort, bytes int)

// reportUndelivered is called before the send buffer is emptied.
func (e *Endpoint) reportUndelivered() {
	const closed = tcpip.ShutdownRead | tcpip.ShutdownWrite
	if OnUndelivered == nil || e.snd == nil || e.shutdownFlags&closed != closed {
		return
	}
	// Many protocols end with a short message that crosses the peer's close and meets a
	// reset, such as TLS's close_notify (RFC 8446, 6.1). That is no loss.
	bytes, sent := e.SendQueueBytes(), int(e.snd.SndUna.Size(e.snd.SndNxt))
	_, timedOut := e.hardError.(*tcpip.ErrTimeout)
	crossed := bytes <= min(sent, e.snd.MaxPayloadSize) && !timedOut && e.snd.state != tcpip.RTORecovery
	if bytes > 0 && !crossed {
		OnUndelivered(addrPort(e.ID.RemoteAddress, e.ID.RemotePort), bytes)
	}
}
