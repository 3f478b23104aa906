package sim

import (
	"runtime"

	"gvisor.dev/gvisor/pkg/tcpip"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/fork/bridge"
)

const backlog = 1024

// Listener accepts every connection to one port.
type Listener struct {
	// Endpoint is nil for [Host.Forward].
	Endpoint tcpip.Endpoint
	// Accepted holds the connections so far.
	Accepted []*Conn
	// OnAccept, if set, is called with each new one.
	OnAccept func(*Conn)

	host *Host
	port uint16
}

// Listen accepts connections on a listening socket.
func (h *Host) Listen(port uint16) (*Listener, error) {
	ep, queue, err := h.newEndpoint()
	if err != nil {
		return nil, err
	}
	if err := ep.Bind(tcpip.FullAddress{Port: port}); err != nil {
		ep.Close()
		return nil, failure("bind", err)
	}
	if err := ep.Listen(backlog); err != nil {
		ep.Close()
		return nil, failure("listen", err)
	}
	l := &Listener{Endpoint: ep, host: h, port: port}
	h.listeners[port] = l
	h.watch(queue, l.acceptAll)
	return l, nil
}

// Close frees a listening socket. The connections that it has accepted go on.
func (l *Listener) Close() {
	delete(l.host.listeners, l.port)
	l.Endpoint.Close()
}

// Configure changes the settings that a listening socket hands down.
func (l *Listener) Configure(change func(*bridge.Settings)) error {
	return configure(l.Endpoint.(bridge.Endpoint), change)
}

func (l *Listener) acceptAll() {
	for {
		var remote tcpip.FullAddress
		ep, queue, err := l.Endpoint.Accept(&remote)
		if err != nil {
			return
		}
		l.add(ep, queue, remote.Port)
	}
}

func (l *Listener) add(ep tcpip.Endpoint, queue *waiter.Queue, remotePort uint16) {
	c := l.host.newConn(ep, queue)
	c.start(remotePort)
	l.Accepted = append(l.Accepted, c)
	if l.OnAccept != nil {
		l.OnAccept(c)
	}
}

// Forward accepts connections through a [tcp.Forwarder], of which a host has one.
func (h *Host) Forward(port uint16) *Listener {
	l := &Listener{host: h}
	h.listeners[port] = l
	// The forwarder hands each new request to a goroutine. Waiting for it here
	// keeps the order of events fixed.
	requests := make(chan *tcp.ForwarderRequest)
	forwarder := tcp.NewForwarder(h.Stack, 0, backlog, func(r *tcp.ForwarderRequest) { requests <- r })
	pending := map[gstack.TransportEndpointID]bool{}
	h.Stack.SetTransportProtocolHandler(tcp.ProtocolNumber, func(id gstack.TransportEndpointID, pkt *gstack.PacketBuffer) bool {
		if id.LocalPort != port || len(pending) == backlog || !forwarder.HandlePacket(id, pkt) {
			return false
		}
		if !pending[id] {
			pending[id] = true
			l.shakeHands(<-requests, func() { delete(pending, id) })
		}
		return true
	})
	return l
}

// shakeHands answers a request. CreateEndpoint blocks, and so gets a goroutine,
// which the simulation waits for at both moments at which it has work to do.
func (l *Listener) shakeHands(r *tcp.ForwarderRequest, completed func()) {
	h, id := l.host, r.ID()
	var (
		queue   waiter.Queue
		created tcpip.Endpoint
		done    = make(chan struct{})
	)
	var finish *task
	finish = h.watch(&queue, func() {
		if ep, ok := h.find(id); ok && tcp.EndpointState(ep.State()) == tcp.StateSynRecv {
			return
		}
		<-done
		finish.run = func() {}
		r.Complete(false)
		completed()
		if created != nil {
			l.add(created, &queue, id.RemotePort)
		}
	})
	go func() {
		defer close(done)
		created, _ = r.CreateEndpoint(&queue) // The client sees a failure.
	}()
	for {
		// The endpoint is locked from its birth until its SYN-ACK is out.
		if ep, ok := h.find(id); ok {
			ep.LockUser()
			ep.UnlockUser()
			return
		}
		select {
		case <-done:
			finish.wake()
			return
		default:
			runtime.Gosched()
		}
	}
}

func (h *Host) find(id gstack.TransportEndpointID) (*tcp.Endpoint, bool) {
	ep, ok := h.Stack.FindTransportEndpoint(h.net.protocol(), tcp.ProtocolNumber, id, h.NIC).(*tcp.Endpoint)
	return ep, ok
}
