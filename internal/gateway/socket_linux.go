package gateway

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// parityTries bounds the search for a port, half of which will do.
	parityTries = 32
	// sendTries allows for ICMP errors about earlier datagrams, each of which fails one send.
	sendTries = 8
)

// hostSocket is a mapping's socket on the host. It is not connected, so Linux reports
// ICMP errors only through its error queue (IP_RECVERR in ip(7)).
type hostSocket struct {
	*net.UDPConn
	raw          syscall.RawConn
	dontFragment bool
}

// listenOnHost opens a socket of the family of inside, on a port of the same parity (RFC 4787, REQ-4).
// Linux picks it at random. If a peer could pick, it could take the port of a service on the host.
func listenOnHost(inside netip.AddrPort) (*hostSocket, error) {
	// Without SO_BROADCAST, Linux refuses the broadcast addresses of the host's subnets, which the policy cannot know.
	network, options := "udp4", [][3]int{{unix.SOL_SOCKET, unix.SO_BROADCAST, 0}, {unix.SOL_IP, unix.IP_RECVERR, 1}, {unix.SOL_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT}}
	if inside.Addr().Is6() {
		network, options = "udp6", [][3]int{{unix.SOL_IPV6, unix.IPV6_RECVERR, 1}}
	}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (refused error) {
		err := raw.Control(func(fd uintptr) {
			for _, o := range options {
				refused = errors.Join(refused, unix.SetsockoptInt(int(fd), o[0], o[1], o[2]))
			}
		})
		return errors.Join(err, refused)
	}}
	for try := 1; ; try++ {
		c, err := config.ListenPacket(context.Background(), network, ":0")
		if err != nil {
			return nil, err
		}
		if socket := c.(*net.UDPConn); socket.LocalAddr().(*net.UDPAddr).Port%2 == int(inside.Port()%2) || try == parityTries {
			raw, _ := socket.SyscallConn() // It fails only on a nil socket.
			return &hostSocket{UDPConn: socket, raw: raw}, nil
		}
		_ = c.Close()
	}
}

// send does not wait for room. Its calls must not overlap.
func (s *hostSocket) send(to netip.AddrPort, data []byte, dontFragment bool) (failure error) {
	err := s.raw.Control(func(fd uintptr) {
		if dontFragment != s.dontFragment {
			mode := unix.IP_PMTUDISC_DONT
			if dontFragment {
				mode = unix.IP_PMTUDISC_DO
			}
			_ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_MTU_DISCOVER, mode) // It worked when the socket opened.
			s.dontFragment = dontFragment
		}
		address := sockaddr(to)
		for range sendTries {
			failure = unix.Sendto(int(fd), data, 0, address)
			if failure == nil || failure == unix.EAGAIN || failure == unix.ENOBUFS {
				return
			}
		}
	})
	if failure == unix.EMSGSIZE && dontFragment {
		return pathMTU(to)
	}
	return errors.Join(err, failure)
}

// pathMTU returns a [tooBigError]. Linux tells the MTU only to a connected socket.
func pathMTU(to netip.AddrPort) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.Connect(fd, sockaddr(to)); err != nil {
		return err
	}
	mtu, err := unix.GetsockoptInt(fd, unix.SOL_IP, unix.IP_MTU)
	if err != nil {
		return err
	}
	return tooBigError(mtu)
}

// receive passes on datagrams and ICMP errors, until the socket closes or its deadline passes.
// An error comes with the destination and the start of the datagram that it is about.
func (s *hostSocket) receive(deliver func(remote netip.AddrPort, data []byte, e *icmpError)) error {
	for {
		err := s.raw.Read(func(fd uintptr) bool {
			buffer := datagrams.Get().(*[math.MaxUint16]byte)
			defer datagrams.Put(buffer)
			n, from, err := unix.Recvfrom(int(fd), buffer[:], 0)
			if err == nil {
				deliver(addrPort(from), buffer[:n], nil)
				return true
			}
			data, control := buffer[:maxQuote], buffer[maxQuote:]
			n, controlSize, _, to, queueErr := unix.Recvmsg(int(fd), data, control, unix.MSG_ERRQUEUE)
			if queueErr != nil {
				return err != unix.EAGAIN
			}
			if e, ok := parseICMPError(control[:controlSize]); ok {
				deliver(addrPort(to), data[:n], &e)
			}
			return true
		})
		if err != nil {
			return err
		}
	}
}

// parseICMPError reports false for an error of the host's own, which send has returned.
func parseICMPError(control []byte) (icmpError, bool) {
	var e unix.SockExtendedErr
	messages, _ := unix.ParseSocketControlMessage(control) // The socket asks for no other message.
	if len(messages) > 0 {
		_, _ = binary.Decode(messages[0].Data, binary.NativeEndian, &e)
	}
	if syscall.Errno(e.Errno) != unix.EMSGSIZE {
		e.Info = 0
	}
	return icmpError{e.Type, e.Code, e.Info}, e.Origin == unix.SO_EE_ORIGIN_ICMP || e.Origin == unix.SO_EE_ORIGIN_ICMP6
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}

func addrPort(a unix.Sockaddr) netip.AddrPort {
	switch a := a.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr), uint16(a.Port))
	}
	return netip.AddrPort{}
}
