package wirescript

import (
	"cmp"
	"errors"
	"net/netip"
	"time"
)

// host is a stack under test, with a link to the scripted peer.
type host interface {
	// inject hands the stack an IP packet.
	inject(packet []byte) error
	// receive returns the next packet that the stack sends within wait, or nil.
	receive(wait time.Duration) ([]byte, error)
	now() time.Duration
	socket() (socket, error)
}

// socket is a TCP socket that never blocks. Its errors are those of the
// system calls, and a read at the end of the stream gives [io.EOF].
type socket interface {
	listen(backlog int) error
	accept() (socket, error)
	connect() error
	read(p []byte) (int, error)
	write(p []byte) (int, error)
	shutdown(read, write bool) error
	close()
	// pendingError reads SO_ERROR.
	pendingError() error
	// state is in Linux's numbers, which gVisor shares.
	state() (int, error)
	set(option string, value int) error
	get(option string) (int, error)
}

// stateName calls TIME-WAIT closed, as Linux keeps it apart from the socket.
// gVisor's further states are those of a socket with no connection.
func stateName(state int) string {
	return cmp.Or(map[int]string{
		1: "ESTABLISHED", 2: "SYN-SENT", 3: "SYN-RECEIVED", 4: "FIN-WAIT-1", 5: "FIN-WAIT-2",
		8: "CLOSE-WAIT", 9: "LAST-ACK", 10: "LISTEN", 11: "CLOSING",
	}[state], "CLOSED")
}

const (
	hostPort      = 9000
	firstPeerPort = 40000
)

// addresses are those that package sim gives its server and its client.
func addresses(ipv6 bool) (host, peer netip.Addr) {
	if ipv6 {
		return netip.MustParseAddr("2001:db8::2"), netip.MustParseAddr("2001:db8::1")
	}
	return netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.1")
}

var errNoOption = errors.New("an option that docs/develop/wire-scripts.md does not list")
