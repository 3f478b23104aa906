package udp

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

// controlSize holds the control messages of one read: both families' packet information, and UDP_GRO.
const controlSize = 128

// parseControl returns the address that a read came to, and the size of the datagrams
// that it joins. Each is zero if the kernel gave none.
func parseControl(control []byte) (local netip.Addr, segment int) {
	for len(control) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		control = rest
		switch {
		case err != nil:
		case header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_GRO && len(data) >= 4:
			segment = int(binary.NativeEndian.Uint32(data))
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO && len(data) >= unix.SizeofInet4Pktinfo:
			local = netip.AddrFrom4([4]byte(data[4:])) // ipi_spec_dst
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_PKTINFO && len(data) >= unix.SizeofInet6Pktinfo:
			local = netip.AddrFrom16([16]byte(data)).Unmap()
		}
	}
	return local, segment
}

// sourceControl makes a write leave from an address, unless that is zero.
func sourceControl(source netip.Addr) []byte {
	switch {
	case source.Is4():
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: source.As4()})
	case source.Is6():
		return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: source.As16()})
	}
	return nil
}

// segmentControl makes the kernel cut a write into datagrams of that size.
func segmentControl(size int) []byte {
	const dataLen = 2
	header := unix.Cmsghdr{Level: unix.IPPROTO_UDP, Type: unix.UDP_SEGMENT}
	header.SetLen(unix.CmsgLen(dataLen))
	control := make([]byte, unix.CmsgSpace(dataLen))
	_, _ = binary.Encode(control, binary.NativeEndian, header) // There is room for it.
	binary.NativeEndian.PutUint16(control[unix.CmsgLen(0):], uint16(size))
	return control
}
