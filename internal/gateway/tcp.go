package gateway

import (
	"context"
	"errors"
	"fmt"

	"gvisor.dev/gvisor/pkg/tcpip"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/relay"
	"github.com/uto-stack/uto-stack/stack"
)

const (
	// maxOpening bounds the SYNs that all peers together have waiting. gVisor ignores a SYN
	// beyond maxSYNs, which has room for those that are being refused too.
	maxOpening = 1 << 15
	maxSYNs    = 2 * maxOpening
	// TCP should not take back a window. So only a peer's first fullWindows connections start
	// with large ones, which fit its share together. The others start with smallReceiveBuffer,
	// as on Linux. Each buffer grows with the rate of reading.
	fullWindows        = 16
	smallReceiveBuffer = 128 << 10
)

func (g *Gateway) forwardTCP() {
	s := g.stack.GVisor()
	var buffer tcpip.TCPReceiveBufferSizeRangeOption
	_ = s.TransportProtocolOption(tcp.ProtocolNumber, &buffer) // A zero leaves gVisor's default.
	fromLink := tcp.NewForwarder(s, buffer.Default, maxSYNs, g.handleSYN)
	fromStack := tcp.NewForwarder(s, buffer.Default, maxSYNs, func(r *tcp.ForwarderRequest) { g.handleLocalSYN(r, newFlow("TCP", r.ID())) })
	s.SetTransportProtocolHandler(tcp.ProtocolNumber, func(id gvisorstack.TransportEndpointID, pkt *gvisorstack.PacketBuffer) bool {
		if g.isFromLink(pkt) {
			return fromLink.HandlePacket(id, pkt)
		}
		return fromStack.HandlePacket(id, pkt)
	})
}

// isFromLink is false for what the stack sends to itself, where a loopback
// address means the stack and not the host.
func (g *Gateway) isFromLink(pkt *gvisorstack.PacketBuffer) bool {
	return pkt.NICID == tcpip.NICID(g.link.Load())
}

func (g *Gateway) handleSYN(r *tcp.ForwarderRequest) {
	f := newFlow("TCP", r.ID())
	if g.config.isOwn(f.to.Addr()) {
		g.handleLocalSYN(r, f)
	} else if err := g.config.Check(f.to.Addr()); err != nil {
		g.refuse(r, f, err)
	} else {
		g.relayTCP(r, f, func(reserves *relay.Limit) relay.Dialer { return relay.DialHost(f.to.String(), reserves) })
	}
}

// handleLocalSYN takes a SYN for an address of the stack itself.
func (g *Gateway) handleLocalSYN(r *tcp.ForwarderRequest, f flow) {
	if l := g.listenerAt(f.to); l != nil {
		l.handleSYN(r, f)
	} else if f.to.Port() == dnsPort && g.config.isOwn(f.to.Addr()) {
		g.relayTCP(r, f, func(*relay.Limit) relay.Dialer { return g.dialForwarder(f.from, f.to) })
	} else {
		r.Complete(true)
	}
}

func (g *Gateway) refuse(r *tcp.ForwarderRequest, f flow, why error) {
	g.reportRefusal(f, why)
	r.Complete(true)
}

func (g *Gateway) relayTCP(r *tcp.ForwarderRequest, f flow, dialer func(reserves *relay.Limit) relay.Dialer) {
	p, release, err := g.admit(f.from.Addr(), connections)
	if err != nil {
		g.refuse(r, f, err)
		return
	}
	defer release()
	near, far := g.open(r, f, dialer(p.reserves))
	if near == nil {
		return
	}
	if !g.begin() {
		near.Abort()
		far.Abort()
		return
	}
	defer g.running.Done()
	options, size := near.Endpoint().SocketOptions(), int64(smallReceiveBuffer)
	if p.places[connections].Used() <= fullWindows {
		size = max(size, 2*p.buffers.Size()/fullWindows) // The window is half of the buffer.
	}
	options.SetReceiveBufferSize(min(size, options.GetReceiveBufferSize()), false) // true would stop its growth
	g.report(f, relay.Join(g.ctx, g.config.Adapt(near), far))
}

// open answers the SYN only once the dial has succeeded, so that the program's
// connect fails if the dial does. It returns both connections or neither.
func (g *Gateway) open(r *tcp.ForwarderRequest, f flow, dial relay.Dialer) (near *stack.Conn, far relay.Conn) {
	_, release, err := g.admit(f.from.Addr(), opening)
	if err != nil {
		g.refuse(r, f, err)
		return nil, nil
	}
	defer release()
	far, err = g.dial(f, dial)
	if err != nil {
		if !errors.Is(err, context.Canceled) {
			g.reportFailedDial(f, err)
		}
		r.Complete(true)
		return nil, nil
	}
	near, err = handshake(r)
	if err != nil {
		far.Abort()
		g.report(f, err)
		return nil, nil
	}
	return near, far
}

// dial lets Disown end it.
func (g *Gateway) dial(f flow, dial relay.Dialer) (relay.Conn, error) {
	ctx, cancel := context.WithCancel(g.ctx)
	defer cancel()
	g.mu.Lock()
	g.dials[f] = cancel
	g.mu.Unlock()
	defer func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.dials, f)
	}()
	return g.config.Dial(ctx, dial)
}

func handshake(r *tcp.ForwarderRequest) (*stack.Conn, error) {
	queue := new(waiter.Queue)
	endpoint, err := r.CreateEndpoint(queue)
	r.Complete(err != nil)
	if err != nil {
		return nil, fmt.Errorf("the peer did not finish its handshake: %s", err)
	}
	return stack.NewConn(queue, endpoint)
}
