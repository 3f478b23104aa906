package stackcalls

import (
	"errors"
	"io"
	"net/netip"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"
)

// dialTimeout bounds the wait for a listener whose backlog is full.
const dialTimeout = 10 * time.Second

// serverConn is a relay.Conn on the sandbox's loopback.
type serverConn struct {
	*gonet.TCPConn
	endpoint tcpip.Endpoint
	// from is the address that the server sees.
	from        netip.AddrPort
	writeClosed atomic.Bool
	// finished is set if the server's whole stream arrived before ours ended. A server that
	// has forgotten the connection resets it then, which must not cost the unread data.
	finished atomic.Bool
}

// dialLoopback does not use gonet's dialer, which hides the endpoint.
func dialLoopback(s *stack.Stack, port uint16) (*serverConn, error) {
	queue := new(waiter.Queue)
	endpoint, err := s.NewEndpoint(header.TCPProtocolNumber, header.IPv4ProtocolNumber, queue)
	if err != nil {
		return nil, errors.New(err.String())
	}
	entry, settled := waiter.NewChannelEntry(waiter.WritableEvents)
	queue.EventRegister(&entry)
	defer queue.EventUnregister(&entry)
	loopback := [4]byte{127, 0, 0, 1}
	err = endpoint.Connect(tcpip.FullAddress{Addr: tcpip.AddrFrom4(loopback), Port: port})
	if _, started := err.(*tcpip.ErrConnectStarted); started {
		select {
		case <-settled:
			err = endpoint.LastError()
		case <-time.After(dialTimeout):
			err = new(tcpip.ErrTimeout)
		}
	}
	if err != nil {
		endpoint.Close()
		return nil, errors.New(err.String())
	}
	local, _ := endpoint.GetLocalAddress() // It never fails for TCP.
	return &serverConn{
		TCPConn: gonet.NewTCPConn(queue, endpoint), endpoint: endpoint, from: netip.AddrPortFrom(netip.AddrFrom4(loopback), local.Port),
	}, nil
}

func (c *serverConn) state() tcp.EndpointState { return tcp.EndpointState(c.endpoint.State()) }

func (c *serverConn) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	// Only a reset that follows the server's FIN leads to CLOSED.
	if err != nil && (c.finished.Load() || c.state() == tcp.StateClose) {
		err = io.EOF
	}
	return n, err
}

func (c *serverConn) CloseWrite() error {
	c.finished.Store(c.state() == tcp.StateCloseWait)
	c.writeClosed.Store(true)
	return c.TCPConn.CloseWrite()
}

func (c *serverConn) Abort() {
	c.finished.Store(false)
	c.endpoint.Abort()
	c.endpoint.Close()
}

// Broken also finds a reset that follows the peer's FIN. In gVisor that leads
// to CLOSED, which a clean end reaches only after our own FIN.
func (c *serverConn) Broken() bool {
	state := c.state()
	return state == tcp.StateError && !c.finished.Load() || state == tcp.StateClose && !c.writeClosed.Load()
}

func (c *serverConn) Unacknowledged() int { return c.endpoint.(connection).SendQueueBytes() }

func (c *serverConn) Delivered() bool {
	state := c.state()
	return state != tcp.StateFinWait1 && state != tcp.StateClosing && state != tcp.StateLastAck
}
