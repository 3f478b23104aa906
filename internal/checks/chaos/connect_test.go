package chaos

import (
	"errors"
	"fmt"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

const (
	longestHandshake = 5 * time.Minute
	mostDials        = 10
)

// connect runs until the server has accepted. The client's application starts
// with the dial, so its data or its FIN may be what completes the handshake.
func (s *storm) connect() error {
	s.wire.tap(s)
	for _, host := range []*sim.Host{s.net.Client, s.net.Server} {
		s.setUp(host)
	}
	s.disturbHandshake()
	listener, err := s.listen()
	if err != nil {
		return err
	}
	listener.OnAccept = func(conn *sim.Conn) {
		switch first := s.apps[sim.Server]; {
		case first == nil:
			s.apps[sim.Server] = s.newApplication(sim.Server, conn)
		case s.cookies && first.ended:
			// The cookie in a late segment is still valid, as on Linux.
			conn.Endpoint.Abort()
		default:
			s.fail(errors.New("the server accepted a second connection"))
		}
	}
	for range mostDials {
		conn, err := s.net.Client.Dial(sim.Port)
		if err != nil {
			return err
		}
		client := s.newApplication(sim.Client, conn)
		s.apps[sim.Client] = client
		s.net.RunUntil(longestHandshake, func() bool { return s.poll() || s.apps[sim.Server] != nil || client.ended })
		if s.failure != nil || s.apps[sim.Server] != nil {
			return s.failure
		}
		if !s.dialMayFail(conn.Err()) {
			return fmt.Errorf("the server never accepted: %v", client)
		}
		// A segment that is still on its way may yet open the connection.
		conn.Endpoint.Abort()
		s.runTo(s.net.Now() + afterClose)
		if s.apps[sim.Server] != nil {
			return s.failure
		}
		client.close()
		s.wire.forget()
	}
	return fmt.Errorf("%d dials have failed", mostDials)
}

// dialMayFail reports whether Linux would have failed too.
func (s *storm) dialMayFail(err tcpip.Error) bool {
	switch err.(type) {
	case nil:
		// With a cookie nothing resends the handshake's last ACK, unless the
		// client has something to send.
		client, ackArrived := s.wire.sides[sim.Client], s.wire.sides[sim.Server].heard && !s.wire.overtookHandshake
		return s.cookies && client.synchronized && !client.outstanding() && !ackArrived
	case *tcpip.ErrHostUnreachable:
		return s.config.Ethernet // ARP and NDP try only three times.
	case *tcpip.ErrConnectionReset:
		return s.cookieWasRefused()
	}
	return false
}

// cookieWasRefused reports a reset that Linux sends too. A cookie can be checked
// only against the client's first sequence number (RFC 4987, 3.6), so a later
// segment that arrives first is refused.
func (s *storm) cookieWasRefused() bool {
	return s.cookies && s.wire.overtookHandshake && s.wire.sides[sim.Client].heardReset
}

// setUp gives most hosts receive buffers that the transfers can fill.
func (s *storm) setUp(host *sim.Host) {
	set := func(option tcpip.SettableTransportProtocolOption) {
		if err := host.Stack.SetTransportProtocolOption(tcp.ProtocolNumber, option); err != nil {
			s.fail(fmt.Errorf("set %T: %s", option, err))
		}
	}
	set(new(tcpip.TCPAlwaysUseSynCookies(s.cookies)))
	if !s.oneIn(6) {
		size := spread(s, leastBuffer, 256<<10)
		// The limit decides the window scale.
		sizes := tcpip.TCPReceiveBufferSizeRangeOption{Min: leastBuffer, Default: size, Max: spread(s, size, 32<<20)}
		s.logf("receive buffers %+v, SYN cookies %v", sizes, s.cookies)
		set(&sizes)
	}
}

func (s *storm) listen() (*sim.Listener, error) {
	if !s.cookies && s.oneIn(5) {
		s.logf("a forwarder accepts")
		return s.net.Server.Forward(sim.Port), nil
	}
	return s.net.Server.Listen(sim.Port)
}

func (s *storm) disturbHandshake() {
	if s.oneIn(8) {
		const kindTimestamps = 8
		s.logf("the path strips timestamps")
		s.net.Strip(kindTimestamps)
	}
	if !s.oneIn(4) {
		return
	}
	// More would let the path's random loss use up the rest of the tries.
	for range s.IntN(3) {
		from := sim.Side(s.IntN(2))
		s.net.DropNext(1, func(g sim.Segment) bool { return g.From == from && g.Flags.Contains(sim.SYN) })
	}
	s.net.DropNext(s.IntN(4), func(g sim.Segment) bool { return g.From == sim.Client && !g.Flags.Contains(sim.SYN) })
}
