package link

import (
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// cutter does the segmentation offload of a link that has no kernel to do it. It cuts a
// burst straight into the link's buffers, where gVisor would build a packet for each segment.
type cutter struct {
	packet []byte
	// headers is the size of the IP and TCP headers, and ipHeader of the first alone.
	// Both are zero for a packet that is complete as it is.
	headers, ipHeader int
	mss               int
	// sent counts the bytes of payload that have been cut off.
	sent int
}

func (c *cutter) isDone() bool { return len(c.packet) == 0 }

func (c *cutter) load(pkt *stack.PacketBuffer) {
	*c = cutter{packet: c.packet[:0]}
	views, skip := pkt.AsViewList()
	for view := views.Front(); view != nil; view = view.Next() {
		bytes := view.AsSlice()
		c.packet, skip = append(c.packet, bytes[min(skip, len(bytes)):]...), max(skip-len(bytes), 0)
	}
	if pkt.GSOOptions.NeedsCsum {
		c.ipHeader, c.headers, c.mss = len(pkt.NetworkHeader().Slice()), pkt.HeaderSize(), max(int(pkt.GSOOptions.MSS), 1)
	}
}

// next writes the next packet to out, and returns its size.
func (c *cutter) next(out []byte) int {
	if c.headers == 0 {
		size := copy(out, c.packet)
		c.packet = c.packet[:0]
		return size
	}
	rest := c.packet[c.headers+c.sent:]
	out = append(append(out[:0], c.packet[:c.headers]...), rest[:min(len(rest), c.mss)]...)

	tcp := header.TCP(out[c.ipHeader:])
	tcp.SetSequenceNumber(tcp.SequenceNumber() + uint32(c.sent))
	var ip header.Network = header.IPv6(out)
	if ipv4 := header.IPv4(out); header.IPVersion(out) == header.IPv4Version {
		ipv4.SetTotalLength(uint16(len(out)))
		ipv4.SetID(ipv4.ID() + uint16(c.sent/c.mss))
		ipv4.SetChecksum(0)
		ipv4.SetChecksum(^ipv4.CalculateChecksum())
		ip = ipv4
	} else {
		header.IPv6(out).SetPayloadLength(uint16(len(out) - header.IPv6MinimumSize))
	}
	if len(rest) > c.mss {
		tcp.SetFlags(uint8(tcp.Flags() &^ (header.TCPFlagFin | header.TCPFlagPsh)))
		c.sent += c.mss
	} else {
		c.packet = c.packet[:0]
	}
	tcp.SetChecksum(0)
	pseudo := header.PseudoHeaderChecksum(header.TCPProtocolNumber, ip.SourceAddress(), ip.DestinationAddress(), uint16(len(tcp)))
	tcp.SetChecksum(^checksum.Checksum(tcp, pseudo))
	return len(out)
}
