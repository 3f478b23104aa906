package tunnel

import (
	"net/netip"

	"golang.zx2c4.com/wireguard/conn"
)

// Transport carries WireGuard's messages to and from the peers. Each kind has a package below this one.
//
// The tunnel closes it and opens it again after each move, and with port 0 if a peer stays silent and the
// file fixes no port. Its errors from Open and SetMark are shown to the user. Send must not wait.
// Each endpoint that it makes is an [Endpoint].
type Transport interface {
	conn.Bind
	// Name is what a message to the user calls it, such as "UDP".
	Name() string
	// Source returns the host's address from which a message to there would leave, or zero if there is no route.
	Source(to netip.AddrPort) netip.Addr
}

// Endpoint is the peer's end of a transport.
type Endpoint interface {
	conn.Endpoint
	// Remote is DstToString without the cost of text, as the tunnel asks for it with each batch.
	Remote() netip.AddrPort
}
