package realtime

import (
	"net/netip"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Headers remembers the Ethernet headers that a link takes off, for ports that have many hosts
// behind them. A packet leaves the path with the latest header between its two addresses.
type Headers struct{ between map[[2]netip.Addr]framing }

type framing struct {
	// pair is the ports' place in both ends of the link.
	pair   int
	header [header.EthernetMinimumSize]byte
}

func (h *Headers) learn(pair int, frame []byte) {
	if h.between == nil {
		h.between = map[[2]netip.Addr]framing{}
	}
	from, to := addresses(frame[header.EthernetMinimumSize:])
	f := framing{pair, [header.EthernetMinimumSize]byte(frame)}
	h.between[[2]netip.Addr{from, to}] = f

	// The path itself answers a packet that is too big, perhaps before the other host has sent any.
	if _, known := h.between[[2]netip.Addr{to, from}]; !known {
		const size = header.EthernetAddressSize
		copy(f.header[:size], frame[size:])
		copy(f.header[size:2*size], frame)
		h.between[[2]netip.Addr{to, from}] = f
	}
}

func (h *Headers) enframe(packet []byte) (pair int, frame []byte, known bool) {
	from, to := addresses(packet)
	f, known := h.between[[2]netip.Addr{from, to}]
	return f.pair, slices.Concat(f.header[:], packet), known
}

func addresses(packet []byte) (from, to netip.Addr) {
	switch version := header.IPVersion(packet); {
	case version == header.IPv4Version && len(packet) >= header.IPv4MinimumSize:
		from, _ = netip.AddrFromSlice(header.IPv4(packet).SourceAddressSlice())
		to, _ = netip.AddrFromSlice(header.IPv4(packet).DestinationAddressSlice())
	case version == header.IPv6Version && len(packet) >= header.IPv6MinimumSize:
		from, _ = netip.AddrFromSlice(header.IPv6(packet).SourceAddressSlice())
		to, _ = netip.AddrFromSlice(header.IPv6(packet).DestinationAddressSlice())
	}
	return from, to
}
