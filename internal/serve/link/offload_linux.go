package link

import (
	"cmp"
	"encoding/binary"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// The layout of struct virtio_net_hdr (Virtio 1.2, 5.1.6), in host byte order.
const (
	virtioFlags          = 0
	virtioGSOType        = 1
	virtioHeaderLength   = 2
	virtioGSOSize        = 4
	virtioChecksumStart  = 6
	virtioChecksumOffset = 8
	virtioHeaderSize     = 10
)

// tcpOffloads lets the kernel hand over TCP segments uncut and unsummed.
const tcpOffloads = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6

// virtioHeader tells the kernel what TCP has left for it to do to pkt.
func virtioHeader(pkt *stack.PacketBuffer) []byte {
	header, gso := make([]byte, virtioHeaderSize), pkt.GSOOptions
	if !gso.NeedsCsum {
		return header
	}
	put := func(at, value int) { binary.NativeEndian.PutUint16(header[at:], uint16(value)) }
	header[virtioFlags] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
	put(virtioChecksumStart, len(pkt.LinkHeader().Slice())+len(pkt.NetworkHeader().Slice()))
	put(virtioChecksumOffset, int(gso.CsumOffset))
	if pkt.Data().Size() > int(gso.MSS) {
		header[virtioGSOType] = unix.VIRTIO_NET_HDR_GSO_TCPV4
		if gso.Type == stack.GSOTCPv6 {
			header[virtioGSOType] = unix.VIRTIO_NET_HDR_GSO_TCPV6
		}
		put(virtioHeaderLength, pkt.HeaderSize())
		put(virtioGSOSize, int(gso.MSS))
	}
	return header
}

// finishOffloads strips the virtio header, and completes a checksum that the
// sender left to hardware, as a veth peer does. Every other frame keeps its own
// for the stack to verify. A frame above the MTU stays whole: TCP takes it so.
func finishOffloads(read []byte) (frame []byte, ok bool) {
	if len(read) <= virtioHeaderSize {
		return nil, false
	}
	frame = read[virtioHeaderSize:]
	if read[virtioFlags]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM == 0 {
		return frame, true
	}
	start := int(binary.NativeEndian.Uint16(read[virtioChecksumStart:]))
	field := start + int(binary.NativeEndian.Uint16(read[virtioChecksumOffset:]))
	if field+checksum.Size > len(frame) {
		return nil, false
	}
	// The field holds the pseudo-header's sum already. To UDP zero means no
	// checksum, so it is written in its other form (RFC 768).
	checksum.Put(frame[field:], cmp.Or(^checksum.Checksum(frame[start:], 0), 0xffff))
	return frame, true
}
