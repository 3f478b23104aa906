package link

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/link/offload"
)

const (
	tunPath  = "/dev/net/tun"
	netAdmin = "CAP_NET_ADMIN"
	// tcpOffloads lets the kernel hand over TCP segments uncut and unsummed.
	tcpOffloads = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6
)

// openTunTap attaches to a device, or makes one that lasts until it is closed.
func openTunTap(spec Spec, options Options) (port, error) {
	fd, err := unix.Open(tunPath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch {
	case errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV):
		return port{}, fmt.Errorf("there is no %s: load the tun module, or give the container `--device %[1]s`", tunPath)
	case errors.Is(err, unix.EACCES) || errors.Is(err, unix.EPERM):
		return port{}, fmt.Errorf("no permission to open %s: run as root, or let your user read and write it", tunPath)
	case err != nil:
		return port{}, fmt.Errorf("cannot open %s: %w", tunPath, err)
	}
	p := port{fd: fd, offloads: true}
	err = attachTunTap(fd, spec)
	if err == nil {
		p.mtu, err = setUpHost(spec.Name, options)
	}
	if err != nil {
		_ = unix.Close(fd)
		return port{}, err
	}
	// A persistent device keeps the header size and the offloads of its last
	// user, such as QEMU or a run that was killed. A kernel that refuses these
	// calls has refused that user's too.
	_ = unix.IoctlSetPointerInt(fd, unix.TUNSETVNETHDRSZ, offload.HeaderSize)
	_ = unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, 0)
	// A capture should show the segments as a wire would carry them.
	p.segments = options.Pcap == "" && unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcpOffloads) == nil
	return p, nil
}

func attachTunTap(fd int, spec Spec) error {
	request, err := unix.NewIfreq(spec.Name)
	if err != nil {
		return fmt.Errorf("the name is too long: give at most %d bytes", maxNameLen)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	if spec.Ethernet {
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	}
	switch err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); {
	case err == nil:
		return nil
	case errors.Is(err, unix.EBUSY):
		return errors.New("the device is busy: stop the program that holds it, or choose another name")
	case errors.Is(err, unix.EINVAL):
		return fmt.Errorf("an interface of that name exists and is no single-queue %s device: choose another name", spec.Kind)
	default:
		return explain("open the device", err, netAdmin)
	}
}

// checkTunTap checks that an inherited descriptor is a device that fits spec.
func checkTunTap(spec Spec) error {
	var request unix.Ifreq
	switch err := unix.IoctlIfreq(spec.FD, unix.TUNGETIFF, &request); {
	case errors.Is(err, unix.EBADFD):
		return errors.New("the descriptor has no device yet: call TUNSETIFF before you pass it on")
	case err != nil:
		return errors.New("the descriptor is neither a socket nor a TUN device: have the parent process pass one on under that number")
	}
	switch flags := request.Uint16(); {
	case flags&unix.IFF_VNET_HDR != 0:
		return errors.New("the device puts a header before each packet: open it with IFF_NO_PI and without IFF_VNET_HDR")
	case flags&unix.IFF_TAP != 0 && !spec.Ethernet:
		return fmt.Errorf("the descriptor is a TAP device: write fd:%d,ethernet", spec.FD)
	case flags&unix.IFF_TUN != 0 && spec.Ethernet:
		return fmt.Errorf("the descriptor is a TUN device: write fd:%d", spec.FD)
	case hasPacketInfo(spec.FD, spec.Ethernet):
		return errors.New("the device puts packet information before each packet: open it with IFF_NO_PI")
	}
	return nil
}

// setUpHost sets up the kernel's side and returns the MTU. It changes only what
// differs, so a device that root has prepared for a user needs no privilege.
func setUpHost(name string, options Options) (mtu int, err error) {
	host, err := netlink.LinkByName(name)
	if err != nil {
		return 0, explain("look up the device", err, netAdmin)
	}
	mtu = cmp.Or(options.MTU, host.Attrs().MTU)
	if mtu != host.Attrs().MTU {
		if err := netlink.LinkSetMTU(host, mtu); errors.Is(err, unix.EINVAL) {
			return 0, fmt.Errorf("the device takes no MTU of %d: lower --mtu", mtu)
		} else if err != nil {
			return 0, explain("set the MTU", err, netAdmin)
		}
	}
	if host.Attrs().Flags&net.FlagUp == 0 {
		if err := netlink.LinkSetUp(host); err != nil {
			return 0, explain("bring the device up", err, netAdmin)
		}
	}
	for _, prefix := range options.HostAddrs {
		if prefix.Addr().Is6() && mtu < header.IPv6MinimumMTU {
			return 0, fmt.Errorf("an MTU of %d is too small for the IPv6 address %v: raise --mtu to %d", mtu, prefix, header.IPv6MinimumMTU)
		}
		if err := addHostAddr(host, prefix); err != nil {
			return 0, err
		}
	}
	return mtu, nil
}

func addHostAddr(host netlink.Link, prefix netip.Prefix) error {
	addr := netlink.Addr{IPNet: &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}}
	if present, err := netlink.AddrList(host, netlink.FAMILY_ALL); err == nil && slices.ContainsFunc(present, addr.Equal) {
		return nil
	}
	if prefix.Addr().Is6() {
		// Duplicate address detection would keep it out of use for a second.
		addr.Flags = unix.IFA_F_NODAD
	}
	switch err := netlink.AddrReplace(host, &addr); {
	case err == nil:
		return nil
	case errors.Is(err, unix.EACCES) && prefix.Addr().Is6():
		return fmt.Errorf("the host has IPv6 turned off: clear the sysctl net.ipv6.conf.default.disable_ipv6, or drop --host-addr %v", prefix)
	case errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EADDRNOTAVAIL):
		return fmt.Errorf("the kernel refuses the address %v: give --host-addr a unicast one such as 10.77.0.2/24", prefix)
	default:
		return explain("add the address "+prefix.String(), err, netAdmin)
	}
}
