package link

import (
	"errors"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// packetInfoSize is that of struct tun_pi.
const packetInfoSize = 4

// hasPacketInfo reports whether a TUN or TAP device was opened without
// IFF_NO_PI, and false if in doubt.
//
// TUNGETIFF cannot tell, as it sets the same bit for IFF_NOFILTER, and netlink
// and sysfs do not reach a device in another namespace. But with the header, the
// shortest write that the device takes is longer by the header's size.
func hasPacketInfo(fd int, ethernet bool) bool {
	unreadable, err := unix.Mmap(-1, 0, 1, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Munmap(unreadable) }()
	// The kernel checks the size first, and then fails to read the last byte.
	// So no packet is sent.
	try := func(size int) error {
		_, err := unix.Writev(fd, [][]byte{make([]byte, size-1), unreadable})
		return err
	}
	shortest := 1
	if ethernet {
		shortest = header.EthernetMinimumSize
	}
	return errors.Is(try(shortest), unix.EINVAL) && errors.Is(try(shortest+packetInfoSize), unix.EFAULT)
}
