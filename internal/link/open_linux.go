package link

import (
	"cmp"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

const (
	// socketBuffer holds a burst of a full default TCP window.
	socketBuffer = 4 << 20
	// largestUDPPayload is what fits into one IPv4 packet.
	largestUDPPayload = maxMTU - header.IPv4MinimumSize - header.UDPMinimumSize
)

// port is a descriptor that carries packets, and what is known about it.
type port struct {
	fd  int
	mtu int
	// address is the Ethernet address to use, or empty for any.
	address tcpip.LinkAddress
	// local marks a Unix socket, whose peer never comes back.
	local bool
	// offloads marks a descriptor that has a virtio header before each frame.
	offloads bool
	// segments marks one whose kernel cuts up and sums TCP segments for us.
	segments bool
}

func (l *Link) openDevice(options Options) error {
	var (
		p   port
		err error
	)
	switch l.spec.Kind {
	case FD:
		p, err = inherit(l.spec, options)
	case TAP, TUN:
		p, err = openTunTap(l.spec, options)
	case Packet:
		p, err = openPacket(l.spec.Name, options)
	case WireGuard:
		return l.openTunnel(options)
	default:
		err = errors.New("unknown kind: choose fd, tap, tun, packet or wireguard")
	}
	if err != nil {
		return err
	}
	l.device, err = newDescriptor(p)
	if err != nil {
		_ = unix.Close(p.fd)
		return err
	}
	l.endpoint.SetMTU(uint32(p.mtu))
	if p.segments {
		l.endpoint.gso = stack.HostGSOSupported
	}
	if l.spec.Ethernet {
		l.endpoint.SetLinkAddress(cmp.Or(p.address, randomAddress()))
	}
	return nil
}

// inherit checks that a descriptor keeps packets apart, and has one peer.
func inherit(spec Spec, options Options) (port, error) {
	p := port{fd: spec.FD, mtu: cmp.Or(options.MTU, defaultMTU)}
	socketType, err := unix.GetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_TYPE)
	switch {
	case errors.Is(err, unix.EBADF):
		return p, errors.New("the descriptor is not open: have the parent process pass it on")
	case err != nil:
		return p, checkTunTap(spec)
	case socketType != unix.SOCK_DGRAM && socketType != unix.SOCK_SEQPACKET:
		return p, errors.New("the socket does not keep packets apart: pass a SOCK_DGRAM or SOCK_SEQPACKET one")
	}
	peer, err := unix.Getpeername(p.fd)
	if err != nil {
		return p, errors.New("the socket has no peer: connect it before you pass it on")
	}
	_, p.local = peer.(*unix.SockaddrUnix)
	room := largestUDPPayload
	if spec.Ethernet {
		room -= header.EthernetMinimumSize
	}
	if !p.local && p.mtu > room {
		return p, fmt.Errorf("a UDP datagram cannot hold a packet of %d bytes: give --mtu at most %d", p.mtu, room)
	}
	growBuffers(p.fd)
	return p, nil
}

// growBuffers asks for room for bursts. With less, more packets are dropped.
func growBuffers(fd int) {
	for privileged, capped := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, privileged, socketBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, capped, socketBuffer)
		}
	}
}

// explain adds the fix to an error, if it is a lack of permission.
func explain(action string, err error, capability string) error {
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES) {
		return fmt.Errorf("no permission to %s: run as root, with %s, or under `unshare -Urn`", action, capability)
	}
	return fmt.Errorf("cannot %s: %w", action, err)
}
