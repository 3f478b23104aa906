// Package offload cuts and joins TCP segments as a network card would, so that a stack
// handles a burst of them as one packet.
package offload

import (
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// Cutter does the segmentation offload of a link that has no kernel to do it. It cuts a
// burst straight into the link's buffers, where gVisor would build a packet for each segment.
type Cutter struct {
	packet []byte
	// headers is the size of the IP and TCP headers, and ipHeader of the first alone.
	// Both are zero for a packet that is complete as it is.
	headers, ipHeader int
	mss               int
	// sent counts the bytes of payload that have been cut off.
	sent int
}

// IsDone reports whether the burst has been cut to its end.
func (c *Cutter) IsDone() bool { return len(c.packet) == 0 }

func (c *Cutter) drop() { *c = Cutter{packet: c.packet[:0]} }

// Load copies a burst, or any other packet, from the stack.
func (c *Cutter) Load(pkt *stack.PacketBuffer) {
	c.drop()
	views, skip := pkt.AsViewList()
	for view := views.Front(); view != nil; view = view.Next() {
		bytes := view.AsSlice()
		c.packet, skip = append(c.packet, bytes[min(skip, len(bytes)):]...), max(skip-len(bytes), 0)
	}
	if pkt.GSOOptions.NeedsCsum {
		c.ipHeader, c.headers, c.mss = len(pkt.NetworkHeader().Slice()), pkt.HeaderSize(), max(int(pkt.GSOOptions.MSS), 1)
	}
}

// Next writes the next packet to out, and returns its size. If it does not fit,
// the burst is dropped and the size is zero.
func (c *Cutter) Next(out []byte) int {
	rest := c.packet[c.headers+c.sent:]
	data := rest
	if c.headers > 0 {
		data = rest[:min(len(rest), c.mss)]
	}
	if c.headers+len(data) > len(out) {
		c.drop()
		return 0
	}
	out = append(append(out[:0], c.packet[:c.headers]...), data...)
	if c.headers == 0 {
		c.drop()
		return len(out)
	}

	tcp := header.TCP(out[c.ipHeader:])
	tcp.SetSequenceNumber(tcp.SequenceNumber() + uint32(c.sent))
	if c.sent > 0 {
		tcp.SetFlags(uint8(tcp.Flags() &^ header.TCPFlagCwr)) // RFC 3168, 6.1.2
	}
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
		c.drop()
	}
	tcp.SetChecksum(0)
	pseudo := header.PseudoHeaderChecksum(header.TCPProtocolNumber, ip.SourceAddress(), ip.DestinationAddress(), uint16(len(tcp)))
	tcp.SetChecksum(^checksum.Checksum(tcp, pseudo))
	return len(out)
}
