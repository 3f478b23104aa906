package lab

import (
	"io"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
	"github.com/uto-stack/uto-stack/internal/pcap"
)

// snapLength keeps every header. The data is pseudo-random, and of no interest.
const snapLength = header.IPv4MinimumSize + header.TCPHeaderMaximumSize

// capture writes the packets of one run after another to a pcap file.
type capture struct {
	*pcap.Writer
	// network replaces the start of each address. An analyser would take runs
	// with the same addresses for one connection.
	network [3]byte
	kept    []byte
}

func newCapture(w io.Writer) *capture {
	return &capture{Writer: pcap.NewWriter(w, pcap.Format{Nanoseconds: true, SnapLength: snapLength})}
}

// tap records what one side sends and receives, as tcpdump there would.
func (c *capture) tap(n *sim.Net, at sim.Side) {
	only := func(wanted emulator.Event) func(emulator.Event, []byte) {
		return func(e emulator.Event, packet []byte) {
			if e == wanted {
				c.write(n.Now(), packet)
			}
		}
	}
	n.Link(at).Tap, n.Link(at.Other()).Tap = only(emulator.Sent), only(emulator.Delivered)
}

func (c *capture) write(at time.Duration, packet []byte) {
	c.kept = append(c.kept[:0], packet[:min(len(packet), snapLength)]...)
	ip := header.IPv4(c.kept)
	segment := header.TCP(ip[ip.HeaderLength():])
	if ip.TransportProtocol() == header.ICMPv4ProtocolNumber {
		// The quoted header keeps its sum, so the message's checksum holds.
		c.renumber(header.IPv4(segment[header.ICMPv4MinimumSize:]), nil)
		segment = nil
	}
	c.renumber(ip, segment)
	c.Record(time.Unix(0, int64(at)), len(packet)-len(c.kept), c.kept)
}

// writeReal takes any packet, and its segment if it has one. It leaves out a segment's data, which is the user's.
func (c *capture) writeReal(at time.Duration, packet []byte, s segment) {
	c.kept = append(c.kept[:0], packet[:min(len(packet)-s.length, snapLength)]...)
	if s.from.Addr().Is4() && c.network != [3]byte{} {
		ip := header.IPv4(c.kept)
		c.renumber(ip, header.TCP(ip[ip.HeaderLength():]))
	}
	c.Record(time.Unix(0, int64(at)), len(packet)-len(c.kept), c.kept)
}

// renumber changes the addresses and the checksums. The segment may be nil.
func (c *capture) renumber(ip header.IPv4, segment header.TCP) {
	replace := func(old tcpip.Address) tcpip.Address {
		address := tcpip.AddrFrom4([4]byte{c.network[0], c.network[1], c.network[2], old.As4()[3]})
		if segment != nil {
			segment.UpdateChecksumPseudoHeaderAddress(old, address, true)
		}
		return address
	}
	ip.SetSourceAddressWithChecksumUpdate(replace(ip.SourceAddress()))
	ip.SetDestinationAddressWithChecksumUpdate(replace(ip.DestinationAddress()))
}
