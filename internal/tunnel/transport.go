package tunnel

import (
	"net/netip"

	"golang.zx2c4.com/wireguard/conn"
)

// Transport carries WireGuard's messages to and from the peers. Package paths has the real one.
//
// The tunnel closes it and opens it again after each move, and with port 0 if a peer stays silent and the
// file fixes no port. Its errors from Open and SetMark are shown to the user. Send must not wait.
// Each endpoint that it makes is an [Endpoint].
type Transport interface {
	conn.Bind
	// Source returns the host's address from which a message to there would leave, or zero if there is no route.
	Source(to netip.AddrPort) netip.Addr
	// Links returns those that may be tried for a destination, the best first. "" is the host's own choice.
	Links(to netip.AddrPort) []string
	// Via returns the endpoint that reaches a peer by a path.
	Via(to netip.AddrPort, path Path) Endpoint
	// KnowPeersBy is told how to tell the endpoint of a peer from that of a stranger.
	KnowPeersBy(isPeer func(netip.AddrPort) bool)
}

// Path is one way to dial a peer. The zero Path is UDP by the host's route.
type Path struct {
	// Link, unless empty, names the link to leave by.
	Link string
	// TCPPort, unless zero, is the port on which the peer takes TCP.
	TCPPort uint16
}

// Endpoint is the peer's end of a transport.
type Endpoint interface {
	conn.Endpoint
	// Remote is DstToString without the cost of text, as the tunnel asks for it with each batch.
	// All paths that this end dials to a peer have the same one.
	Remote() netip.AddrPort
	Path() Path
}
