package realtime

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// socketBuffer holds a burst of a full TCP window.
const socketBuffer = 8 << 20

// Port is where a host meets the link.
type Port struct {
	// File carries one packet per read or write. It stays the caller's, who
	// keeps it open until [Link.Run] has returned.
	File *os.File
	// MAC, if set, is the host's Ethernet address, and File carries frames in
	// place of IP packets. Both ends are then a single port of this kind.
	MAC net.HardwareAddr
	// Addr is the host's address, where several share an end of the link.
	// Packets for any other address go to that end's first port.
	Addr netip.Addr
}

// Pipe returns the two ends of a cable, for a host that has no TUN device: one
// for a [Port], and a descriptor that the host's stack takes over.
func Pipe() (port *os.File, host int, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, 0, os.NewSyscallError("socketpair", err)
	}
	for _, fd := range fds {
		// With less room, more bursts are cut short. Stats.Refused shows it.
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
		}
	}
	return os.NewFile(uintptr(fds[0]), "pipe"), fds[1], nil
}

// port is a Port in use.
type port struct {
	Port
	fd int
}

// end is the ports at one end of the link.
type end []port

func newEnd(ports []Port) (end, error) {
	if len(ports) == 0 {
		return nil, errors.New("an end of the link has no port: give each at least one")
	}
	e := make(end, len(ports))
	for i, p := range ports {
		e[i] = port{p, int(p.File.Fd())}
		if err := unix.SetNonblock(e[i].fd, true); err != nil {
			return nil, fmt.Errorf("cannot use %s as a port: %w", p.File.Name(), err)
		}
	}
	return e, nil
}

// write never waits, and reports whether the host took the packet.
func (e end) write(packet []byte, from end) bool {
	to, addr := e[0], destination(packet)
	for _, p := range e[1:] {
		if p.Addr == addr {
			to = p
		}
	}
	if to.MAC != nil {
		packet = enframe(packet, from[0].MAC, to.MAC)
	}
	_, err := unix.Write(to.fd, packet)
	return err == nil
}

func destination(packet []byte) (addr netip.Addr) {
	switch version := header.IPVersion(packet); {
	case version == header.IPv4Version && len(packet) >= header.IPv4MinimumSize:
		addr, _ = netip.AddrFromSlice(header.IPv4(packet).DestinationAddressSlice())
	case version == header.IPv6Version && len(packet) >= header.IPv6MinimumSize:
		addr, _ = netip.AddrFromSlice(header.IPv6(packet).DestinationAddressSlice())
	}
	return addr
}
