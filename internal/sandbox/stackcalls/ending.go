package stackcalls

import (
	"fmt"
	"net/netip"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

// resetGrace lets the stack answer the challenge ACK of a peer that has missed the data
// before a reset (RFC 5961, 3.2).
const resetGrace = 300 * time.Millisecond

// Streams sums up the outgoing streams of some connections.
type Streams struct {
	Count, Bytes int
	// Peer is that of the first.
	Peer netip.AddrPort
}

func (s *Streams) add(peer netip.AddrPort, bytes int) {
	if s.Count == 0 {
		s.Peer = unmap(peer)
	}
	s.Count++
	s.Bytes += bytes
}

// Peers names the other ends, for a message.
func (s Streams) Peers() string {
	if s.Count > 1 {
		return fmt.Sprintf("%v and %d more", s.Peer, s.Count-1)
	}
	return s.Peer.String()
}

// Outstanding is what a stack has yet to do for a program that has ended.
type Outstanding struct {
	// Data is not yet acknowledged. Of Closing, only the FIN is not.
	Data, Closing Streams
	// Resolving is set while a packet waits for ARP or NDP.
	Resolving bool
	// PeerOpen is set while a peer that has all of our stream has not ended its own.
	PeerOpen bool
}

// connection is the patched TCP endpoint.
type connection interface {
	bridge.Endpoint
	State() uint32
	Abort()
	SendQueueBytes() int
}

func (l *Launcher) connections() map[connection]netip.AddrPort {
	remotes := map[connection]netip.AddrPort{} // gVisor lists one for each network protocol
	for _, endpoint := range l.stack.RegisteredEndpoints() {
		if c, ok := endpoint.(connection); ok {
			remotes[c] = unmap(c.ExtensionInfo().Remote)
		}
	}
	return remotes
}

// Outstanding is for after the program's end. The loopback counts only as the way to a published port's client.
func (l *Launcher) Outstanding(_ *struct{}, o *Outstanding) error {
	onLoopback := map[netip.AddrPort]int{}
	for c, remote := range l.connections() {
		switch bytes, state := c.SendQueueBytes(), tcp.EndpointState(c.State()); {
		case remote.Addr().IsLoopback():
			onLoopback[remote] = max(bytes, 0)
		case bytes > 0:
			o.Data.add(remote, bytes)
		case state == tcp.StateFinWait1 || state == tcp.StateClosing || state == tcp.StateLastAck:
			o.Closing.add(remote, 0)
		case state == tcp.StateFinWait2:
			o.PeerOpen = true
		}
	}
	for _, relay := range l.state.openRelays() {
		bytes := onLoopback[relay.server.from] + relay.held()
		relay.outstanding.Store(int64(bytes))
		if bytes > 0 {
			o.Data.add(relay.client.address, bytes)
		} else if !relay.client.writeClosed.Load() {
			o.Closing.add(relay.client.address, 0)
		}
	}
	o.Resolving = l.isResolving()
	return nil
}

func (l *Launcher) isResolving() bool {
	for id := range l.stack.NICInfo() {
		for _, protocol := range []tcpip.NetworkProtocolNumber{header.IPv4ProtocolNumber, header.IPv6ProtocolNumber} {
			neighbors, _ := l.stack.Neighbors(id, protocol) // It fails on a link that resolves no addresses.
			for _, neighbor := range neighbors {
				if neighbor.State == stack.Incomplete {
					return true
				}
			}
		}
	}
	return false
}

// Finish resets the connections whose data is outstanding, and returns all that was lost.
//
// It then takes the links down. gVisor resets every connection as it ends, and a peer
// that has a whole stream but has not read it yet would drop it.
func (l *Launcher) Finish(_ *struct{}, lost *Streams) error {
	for _, relay := range l.state.openRelays() {
		relay.abort()
		<-relay.ended
	}
	*lost = l.state.losses()
	var grace time.Duration
	for c, remote := range l.connections() {
		if bytes := c.SendQueueBytes(); bytes > 0 && !remote.Addr().IsLoopback() {
			lost.add(remote, bytes)
			c.Abort()
			grace = resetGrace
		}
	}
	time.Sleep(grace)
	for id := range l.stack.NICInfo() {
		_ = l.stack.DisableNIC(id) // It fails only if the link is gone.
	}
	return nil
}
