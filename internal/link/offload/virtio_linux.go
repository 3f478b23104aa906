package offload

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
)

// HeaderSize is the size of the virtio header, which comes before each packet on a link with offloads.
const HeaderSize = 10

// Header tells the kernel what TCP has left for it to do to pkt.
func Header(pkt *stack.PacketBuffer) []byte {
	virtio, gso := make([]byte, HeaderSize), pkt.GSOOptions
	if !gso.NeedsCsum {
		return virtio
	}
	put := func(at, value int) { binary.NativeEndian.PutUint16(virtio[at:], uint16(value)) }
	virtio[virtioFlags] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
	put(virtioChecksumStart, len(pkt.LinkHeader().Slice())+len(pkt.NetworkHeader().Slice()))
	put(virtioChecksumOffset, int(gso.CsumOffset))
	if pkt.Data().Size() > int(gso.MSS) {
		virtio[virtioGSOType] = unix.VIRTIO_NET_HDR_GSO_TCPV4
		if gso.Type == stack.GSOTCPv6 {
			virtio[virtioGSOType] = unix.VIRTIO_NET_HDR_GSO_TCPV6
		}
		put(virtioHeaderLength, pkt.HeaderSize())
		put(virtioGSOSize, int(gso.MSS))
	}
	return virtio
}

// Finish strips the virtio header, and completes a checksum that the
// sender left to hardware, as a veth peer does. Every other frame keeps its own
// for the stack to verify. A frame above the MTU stays whole: TCP takes it so.
func Finish(read []byte) (frame []byte, ok bool) {
	if len(read) <= HeaderSize {
		return nil, false
	}
	frame = read[HeaderSize:]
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

// LoadMessage copies an IP packet that follows a virtio header. Its writer is not trusted:
// if it asks for an offload and is no TCP segment, it is dropped. The headers' sizes are read
// from the packet, as gVisor counts an Ethernet header even on a link that has none.
func (c *Cutter) LoadMessage(message []byte) {
	c.drop()
	if len(message) < HeaderSize {
		return
	}
	packet := message[HeaderSize:]
	if message[virtioFlags]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		s := parseSegment(packet)
		if s.tcp == nil {
			return
		}
		c.ipHeader, c.headers = len(s.ip), len(s.ip)+int(s.tcp.DataOffset())
		c.mss = cmp.Or(int(binary.NativeEndian.Uint16(message[virtioGSOSize:])), len(packet))
	}
	c.packet = append(c.packet, packet...)
}
