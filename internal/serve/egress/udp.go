package egress

import (
	"bytes"
	"context"
	"errors"
	"math"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	gvisorstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
	"gvisor.dev/gvisor/pkg/waiter"
)

// dnsFlowIdle is the idle time of a flow to port 53, where each query makes a
// new flow. RFC 4787, 4.3 allows a shorter one for such a port.
const dnsFlowIdle = 15 * time.Second

// datagrams lends a buffer for as long as one datagram takes, so that an idle flow holds none.
var datagrams = sync.Pool{New: func() any { return new([math.MaxUint16]byte) }}

// handleUDP takes the first datagram of a flow. It runs on the link's receiver,
// and must not wait. If it returns false, gVisor answers that the port is unreachable.
func (g *Gateway) handleUDP(id gvisorstack.TransportEndpointID, pkt *gvisorstack.PacketBuffer) bool {
	f := newFlow("UDP", id)
	if !g.isFromLink(pkt) || g.config.isOwn(f.to.Addr()) || pkt.NetworkPacketInfo.LocalAddressBroadcast || f.to.Addr().IsMulticast() {
		return false
	}
	if err := g.config.Check(f.to.Addr()); err != nil {
		g.reportRefusal(f, err)
		return false
	}
	_, release, err := g.admit(f.from.Addr(), flows)
	if err != nil {
		g.reportRefusal(f, err)
		return false
	}
	u, err := g.openUDP(f, id, pkt)
	if err != nil {
		release()
		g.reportFailedDial(f, err)
		return false
	}
	go func() {
		defer g.running.Done()
		defer release()
		if u.run(g.ctx) {
			g.sendPortUnreachable(u.first)
		}
		u.first.DecRef()
	}()
	return true
}

// udpRelay joins an endpoint of the stack to a socket on the host.
type udpRelay struct {
	queue waiter.Queue
	near  tcpip.Endpoint
	far   *net.UDPConn
	idle  time.Duration
	// first is the flow's first datagram, for an ICMP error to quote.
	first *gvisorstack.PacketBuffer
}

// openUDP begins a job, unless it fails.
func (g *Gateway) openUDP(f flow, id gvisorstack.TransportEndpointID, pkt *gvisorstack.PacketBuffer) (*udpRelay, error) {
	far, err := (&net.Dialer{Control: forbidBroadcast}).DialContext(g.ctx, "udp", f.to.String())
	if err != nil {
		return nil, err
	}
	u := &udpRelay{far: far.(*net.UDPConn), idle: g.config.Caps.FlowIdle}
	if f.to.Port() == dnsPort {
		u.idle = min(u.idle, dnsFlowIdle)
	}
	var refusal tcpip.Error
	if u.near, refusal = udp.NewForwarderRequest(g.stack.GVisor(), id, pkt).CreateEndpoint(&u.queue); refusal != nil {
		_ = far.Close()
		return nil, errors.New(refusal.String())
	}
	if !g.begin() {
		u.near.Close()
		_ = far.Close()
		return nil, net.ErrClosed
	}
	u.first = pkt.Clone()
	return u, nil
}

// forbidBroadcast undoes Go's default. Linux then refuses the broadcast
// addresses of the host's subnets, which the policy cannot know.
func forbidBroadcast(_, _ string, socket syscall.RawConn) error {
	var refused error
	err := socket.Control(func(fd uintptr) { refused = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BROADCAST, 0) })
	return errors.Join(err, refused)
}

// run relays until the flow is idle or ctx ends, or until the destination
// proves unreachable, which it reports.
func (u *udpRelay) run(ctx context.Context) (unreachable bool) {
	entry, readable := waiter.NewChannelEntry(waiter.ReadableEvents)
	u.queue.EventRegister(&entry)
	u.extend()
	failed := make(chan error, 1)
	var receiver sync.WaitGroup
	receiver.Go(func() { failed <- u.receive() })
	defer receiver.Wait()
	defer u.far.Close()
	defer u.near.Close()

	err := u.send()
	for err == nil {
		select {
		case <-readable:
			err = u.send()
		case err = <-failed:
		case <-ctx.Done():
			return false
		}
	}
	return isUnreachable(err)
}

func isUnreachable(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ENETUNREACH) || errors.Is(err, syscall.EACCES)
}

// extend puts off the flow's end, which receive notices.
func (u *udpRelay) extend() { _ = u.far.SetReadDeadline(time.Now().Add(u.idle)) }

// send passes on the datagrams that the peer has sent. One that fails for any
// other reason than an unreachable destination is lost, as on a network.
func (u *udpRelay) send() error {
	buffer := datagrams.Get().(*[math.MaxUint16]byte)
	defer datagrams.Put(buffer)
	for {
		into := tcpip.SliceWriter(buffer[:])
		switch result, err := u.near.Read(&into, tcpip.ReadOptions{}); err.(type) {
		case nil:
			u.extend()
			if _, err := u.far.Write(buffer[:result.Count]); isUnreachable(err) {
				return err
			}
		case *tcpip.ErrConnectionRefused: // The peer's program has closed its socket, and may open it again.
		default:
			return nil
		}
	}
}

// receive passes the destination's datagrams to the peer, until the flow ends.
func (u *udpRelay) receive() error {
	socket, err := u.far.SyscallConn()
	for err == nil {
		var failure error
		err = socket.Read(func(fd uintptr) bool {
			buffer := datagrams.Get().(*[math.MaxUint16]byte)
			defer datagrams.Put(buffer)
			var n int
			if n, failure = unix.Read(int(fd), buffer[:]); failure == nil {
				u.extend()
				_, _ = u.near.Write(bytes.NewReader(buffer[:n]), tcpip.WriteOptions{})
			}
			return !errors.Is(failure, unix.EAGAIN)
		})
		if isUnreachable(failure) {
			return failure
		}
	}
	return err
}

func (g *Gateway) sendPortUnreachable(about *gvisorstack.PacketBuffer) {
	// An ICMP error that cannot be sent is lost like any other.
	protocol := g.stack.GVisor().NetworkProtocolInstance(about.NetworkProtocolNumber)
	if about.NetworkProtocolNumber == header.IPv4ProtocolNumber {
		_ = protocol.(gvisorstack.RejectIPv4WithHandler).SendRejectionError(about, gvisorstack.RejectIPv4WithICMPPortUnreachable, true)
	} else {
		_ = protocol.(gvisorstack.RejectIPv6WithHandler).SendRejectionError(about, gvisorstack.RejectIPv6WithICMPPortUnreachable, true)
	}
}
