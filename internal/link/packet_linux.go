package link

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip"
)

const netRaw = "CAP_NET_RAW"

// openPacket shares an Ethernet interface with the kernel. It takes the
// interface's own address, since Wi-Fi and virtual switches pass no other.
func openPacket(name string, options Options) (port, error) {
	found, err := netlink.LinkByName(name)
	if _, missing := errors.AsType[netlink.LinkNotFoundError](err); missing {
		return port{}, errors.New("there is no such interface: choose one that `ip link` lists")
	} else if err != nil {
		return port{}, explain("look up the interface", err, netRaw)
	}
	host := found.Attrs()
	if host.EncapType != "ether" {
		return port{}, errors.New("the interface is not Ethernet: choose one that is, or use a tun link")
	}
	if options.MTU > host.MTU {
		return port{}, fmt.Errorf("the interface's MTU is %d: give --mtu at most that", host.MTU)
	}
	if err := checkNotKernels(options.Addrs, host.Index); err != nil {
		return port{}, err
	}
	// Protocol zero receives nothing until bind has chosen the interface.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return port{}, explain("open a packet socket", err, netRaw)
	}
	if err := bindPacket(fd, host.Index); err != nil {
		_ = unix.Close(fd)
		return port{}, fmt.Errorf("cannot set up the packet socket: %w: it needs Linux 4.20 or later", err)
	}
	return port{fd: fd, mtu: cmp.Or(options.MTU, min(host.MTU, maxMTU)), address: tcpip.LinkAddress(host.HardwareAddr), offloads: true}, nil
}

// checkNotKernels refuses an address for which both stacks would answer. Linux
// answers for the addresses of all its interfaces, but for IPv6's link-local ones.
func checkNotKernels(addrs []netip.Prefix, index int) error {
	held, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return fmt.Errorf("cannot list the kernel's addresses: %w", err)
	}
	for _, kernels := range held {
		addr, _ := netip.AddrFromSlice(kernels.IP)
		addr = addr.Unmap()
		if addr.Is6() && addr.IsLinkLocalUnicast() && kernels.LinkIndex != index {
			continue
		}
		for _, own := range addrs {
			if own.Addr() == addr {
				return fmt.Errorf("%v is the kernel's own address, so both stacks would answer: give --addr a free address of the subnet", addr)
			}
		}
	}
	return nil
}

func bindPacket(fd, index int) error {
	growBuffers(fd)
	for _, option := range []int{unix.PACKET_VNET_HDR, unix.PACKET_IGNORE_OUTGOING} {
		if err := unix.SetsockoptInt(fd, unix.SOL_PACKET, option, 1); err != nil {
			return err
		}
	}
	if err := ignoreVLANs(fd); err != nil {
		return err
	}
	// Neighbor discovery uses groups that the kernel has not joined.
	groups := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_ALLMULTI}
	if err := unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &groups); err != nil {
		return err
	}
	everyProtocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: index})
}
