package dockerdns

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"gvisor.dev/gvisor/pkg/log"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/ports"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
	"gvisor.dev/gvisor/pkg/urpc"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/uto-stack/uto-stack/internal/dns"
)

// Service is the end inside the sandbox's process. It is idle until [Start] connects it.
type Service struct {
	mu    sync.Mutex
	stack *stack.Stack
	relay *channel
	// open is nil while the service has no sockets.
	open *sockets
}

// sockets are those of a Service in one stack.
type sockets struct {
	ctx    context.Context
	cancel func()
	users  sync.WaitGroup
}

// DockerDNS holds the control call that [Start] makes. Its name is part of the call's.
type DockerDNS struct{ service *Service }

// Connect takes the socket that leads to the relay.
func (d *DockerDNS) Connect(args *urpc.FilePayload, _ *struct{}) error {
	s := d.service
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(args.Files) != 1 || s.relay != nil {
		return errors.New("pass one socket, once")
	}
	socket, err := args.ReleaseFD(0)
	if err != nil {
		return err
	}
	s.relay = newChannel(socket.ReleaseToFile("channel"))
	go s.relay.receive(s.forward)
	if len(s.stack.NICInfo()) == 0 {
		return nil // a later gVisor makes its links when the sandbox starts, and then resumes the service
	}
	return s.listen()
}

// Attach moves the service to a stack, and returns the receiver of its control call.
func (s *Service) Attach(to *stack.Stack) any {
	defer s.Suspend()()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stack = to
	return s.Calls()
}

// Calls returns the receiver of the control call that [Start] makes.
func (s *Service) Calls() any { return &DockerDNS{s} }

// Suspend closes the service's sockets, and waits until nothing uses them.
func (s *Service) Suspend() (resume func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open != nil {
		s.open.cancel()
		s.open.users.Wait()
		s.open = nil
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.relay == nil || s.open != nil {
			return
		}
		if err := s.listen(); err != nil {
			log.Warningf("Docker's names no longer resolve: %v", err)
		}
	}
}

func (s *Service) listen() error {
	var udpQueue, tcpQueue waiter.Queue
	udpEndpoint, err := bind(s.stack, udp.ProtocolNumber, &udpQueue)
	if err != nil {
		return fmt.Errorf("binding UDP to %v: %s", dockerServer, err)
	}
	tcpEndpoint, err := bind(s.stack, tcp.ProtocolNumber, &tcpQueue)
	if err != nil {
		udpEndpoint.Close()
		return fmt.Errorf("listening on %v: %s", dockerServer, err)
	}
	datagrams, listener := gonet.NewUDPConn(&udpQueue, udpEndpoint), gonet.NewTCPListener(s.stack, &tcpQueue, tcpEndpoint)
	open, relay := new(sockets), s.relay
	open.ctx, open.cancel = context.WithCancel(context.Background())
	open.users.Go(func() {
		defer datagrams.Close()
		defer listener.Close()
		defer context.AfterFunc(open.ctx, func() { _ = datagrams.Close(); listener.Shutdown() })()
		dns.Serve(open.ctx, datagrams, listener, relay.ask)
	})
	s.open = open
	return nil
}

// bind returns an endpoint that receives at Docker's address. It reserves no port, so
// that a name server in the container can bind 0.0.0.0:53, as under any other runtime.
func bind(s *stack.Stack, protocol tcpip.TransportProtocolNumber, queue *waiter.Queue) (tcpip.Endpoint, tcpip.Error) {
	endpoint, err := s.NewEndpoint(protocol, ipv4.ProtocolNumber, queue)
	if err != nil {
		return nil, err
	}
	isTCP, address := protocol == tcp.ProtocolNumber, tcpip.AddrFrom4(dockerServer.As4())
	endpoint.SocketOptions().SetReuseAddress(isTCP)
	err = endpoint.Bind(tcpip.FullAddress{Addr: address, Port: dns.Port})
	if err == nil && isTCP {
		err = endpoint.Listen(dns.MaxQueries)
	}
	if err != nil {
		endpoint.Close()
		return nil, err
	}
	s.ReleasePort(ports.Reservation{
		Networks: []tcpip.NetworkProtocolNumber{ipv4.ProtocolNumber}, Transport: protocol,
		Addr: address, Port: dns.Port, Flags: ports.Flags{TupleOnly: isTCP},
	})
	return endpoint, nil
}

// forward sends a query of Docker's server from the sandbox's stack.
func (s *Service) forward(_ context.Context, q dns.Query) []byte {
	s.mu.Lock()
	open, from := s.open, s.stack
	if open == nil {
		s.mu.Unlock()
		return nil
	}
	open.users.Add(1)
	defer open.users.Done()
	s.mu.Unlock()

	dial := func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
		to := tcpip.FullAddress{Addr: tcpip.AddrFrom4(server.Addr().As4()), Port: server.Port()}
		if network == "tcp" {
			return gonet.DialContextTCP(ctx, from, to, ipv4.ProtocolNumber)
		}
		return gonet.DialUDP(from, nil, &to, ipv4.ProtocolNumber)
	}
	// The client's address stands for the server's: see routeAllToLoopback.
	answer, _ := dns.Forward(open.ctx, dial, []netip.AddrPort{netip.AddrPortFrom(q.Client.Addr(), dns.Port)}, q) // SERVFAIL tells Docker.
	return answer
}
