package netns

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// tunQueue is in packets. It holds any burst, so that what is lost is lost
// beyond the device, where it is counted.
const tunQueue = 1 << 14

// TUN makes a device with the given addresses, and returns the far end of its
// cable: one IP packet per read or write. Closing that removes the device.
// The device has no offloads, so its packets are those that a wire would carry.
func (n *Namespace) TUN(name string, addrs ...netip.Prefix) (*os.File, error) {
	return n.plugIn(netlink.TUNTAP_MODE_TUN, netlink.LinkAttrs{Name: name}, addrs)
}

// TAP is like [Namespace.TUN], but its cable carries Ethernet frames.
func (n *Namespace) TAP(name string, mac net.HardwareAddr, addrs ...netip.Prefix) (*os.File, error) {
	return n.plugIn(netlink.TUNTAP_MODE_TAP, netlink.LinkAttrs{Name: name, HardwareAddr: mac}, addrs)
}

func (n *Namespace) plugIn(mode netlink.TuntapMode, attrs netlink.LinkAttrs, addrs []netip.Prefix) (*os.File, error) {
	device := &netlink.Tuntap{
		LinkAttrs:  attrs,
		Mode:       mode,
		Flags:      netlink.TUNTAP_NO_PI | netlink.TUNTAP_TUN_EXCL,
		Queues:     1,
		NonPersist: true,
		// The default is root, whom a user namespace may not know.
		Owner: uint32(os.Geteuid()), //nolint:gosec // An ID has 32 bits.
		Group: uint32(os.Getegid()), //nolint:gosec // Likewise.
	}
	err := n.Do(func() error {
		if _, err := netlink.LinkByName(attrs.Name); err == nil {
			return os.ErrExist
		}
		if err := netlink.LinkAdd(device); err != nil {
			return err
		}
		if err := setUp(device, addrs); err != nil {
			return errors.Join(err, device.Fds[0].Close())
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("cannot make the device %s: %w", attrs.Name, err)
	}
	return device.Fds[0], nil
}

func setUp(device netlink.Link, addrs []netip.Prefix) error {
	if mac := device.Attrs().HardwareAddr; mac != nil {
		if err := netlink.LinkSetHardwareAddr(device, mac); err != nil {
			return err
		}
	}
	if err := netlink.LinkSetTxQLen(device, tunQueue); err != nil {
		return err
	}
	// Otherwise TCP still builds large segments, which are split at the device.
	if err := netlink.LinkSetGSOMaxSegs(device, 1); err != nil {
		return err
	}
	for _, prefix := range addrs {
		if err := AddAddress(device, prefix); err != nil {
			return fmt.Errorf("address %v: %w", prefix, err)
		}
	}
	return netlink.LinkSetUp(device)
}

// AddAddress gives a device of the current namespace an address that is usable at once.
func AddAddress(device netlink.Link, prefix netip.Prefix) error {
	network := &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
	return netlink.AddrAdd(device, &netlink.Addr{IPNet: network, Flags: unix.IFA_F_NODAD})
}
