package realtime

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"github.com/uto-stack/uto-stack/internal/link/offload"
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
	// Headers, if set, also means that File carries frames, but of any number of hosts.
	// All ports then share it, and those at the same place in the two ends are one cable.
	Headers *Headers
	// Virtio is set if a virtio header precedes each IP packet, as on a sandbox's link.
	// The host may then send many segments as one, which the link cuts.
	Virtio bool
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
	// pair is the port at the far end that takes the frames which skip the path.
	pair int
}

// end is the ports at one end of the link.
type end []port

func newEnd(ports []Port) (end, error) {
	if len(ports) == 0 {
		return nil, errors.New("an end of the link has no port: give each at least one")
	}
	e := make(end, len(ports))
	for i, p := range ports {
		e[i] = port{p, int(p.File.Fd()), i}
		if err := unix.SetNonblock(e[i].fd, true); err != nil {
			return nil, fmt.Errorf("cannot use %s as a port: %w", p.File.Name(), err)
		}
	}
	return e, nil
}

// write never waits, and reports whether the host took the packet.
func (e end) write(packet []byte, from end) bool {
	if headers := e[0].Headers; headers != nil {
		pair, frame, known := headers.enframe(packet)
		return known && e[pair].write(frame)
	}
	to := e[0]
	_, addr := addresses(packet)
	for _, p := range e[1:] {
		if p.Addr == addr {
			to = p
		}
	}
	if to.MAC != nil {
		packet = enframe(packet, from[0].MAC, to.MAC)
	} else if to.Virtio {
		packet = append(make([]byte, offload.HeaderSize, offload.HeaderSize+len(packet)), packet...)
	}
	return to.write(packet)
}

func (p port) write(data []byte) bool {
	_, err := unix.Write(p.fd, data)
	return err == nil
}
