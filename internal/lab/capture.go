package lab

import (
	"encoding/binary"
	"io"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/emulator"
	"github.com/uto-stack/uto-stack/internal/lab/sim"
)

// The pcap file format (draft-ietf-opsawg-pcap).
const (
	pcapMagicNanoseconds = 0xa1b23c4d
	pcapVersion          = 4<<16 | 2
	linkTypeRaw          = 101
	// snapLength keeps every header. The data is only noise.
	snapLength = header.IPv4MinimumSize + header.TCPHeaderMaximumSize
)

// capture writes the packets of one run after another to a pcap file.
type capture struct {
	w io.Writer
	// network replaces the start of each address. An analyser would take runs
	// with the same addresses for one connection.
	network [3]byte
	record  []byte
	err     error
}

func newCapture(w io.Writer) *capture {
	c := &capture{w: w}
	c.begin(pcapMagicNanoseconds, pcapVersion, 0, 0, snapLength, linkTypeRaw)
	_, c.err = w.Write(c.record)
	return c
}

func (c *capture) begin(words ...uint32) {
	c.record = c.record[:0]
	for _, word := range words {
		c.record = binary.LittleEndian.AppendUint32(c.record, word)
	}
}

// tap records what one side sends and receives, as tcpdump there would.
func (c *capture) tap(n *sim.Net, at sim.Side) {
	only := func(wanted emulator.Event) func(emulator.Event, []byte) {
		return func(e emulator.Event, packet []byte) {
			if e == wanted && c.err == nil {
				c.write(n.Now(), packet)
			}
		}
	}
	n.Link(at).Tap, n.Link(at.Other()).Tap = only(emulator.Sent), only(emulator.Delivered)
}

func (c *capture) write(at time.Duration, packet []byte) {
	kept := min(len(packet), snapLength)
	c.begin(uint32(at/time.Second), uint32(at%time.Second), uint32(kept), uint32(len(packet)))
	c.record = append(c.record, packet[:kept]...)
	ip := header.IPv4(c.record[len(c.record)-kept:])
	renumber := func(old tcpip.Address) tcpip.Address {
		address := tcpip.AddrFrom4([4]byte{c.network[0], c.network[1], c.network[2], old.As4()[3]})
		if ip.TransportProtocol() == header.TCPProtocolNumber {
			header.TCP(ip[ip.HeaderLength():]).UpdateChecksumPseudoHeaderAddress(old, address, true)
		}
		return address
	}
	ip.SetSourceAddressWithChecksumUpdate(renumber(ip.SourceAddress()))
	ip.SetDestinationAddressWithChecksumUpdate(renumber(ip.DestinationAddress()))
	_, c.err = c.w.Write(c.record)
}
