package lab

import (
	"net/netip"
	"slices"
	"sort"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/uto-stack/uto-stack/internal/lab/scenario"
)

// segment is what a [Meter] reads from a real host's packet.
type segment struct {
	from, to netip.AddrPort
	// seq is the number of the first byte of data, which in a SYN follows the SYN's own.
	seq, ack    uint32
	syn, hasAck bool
	length      int
}

// parseSegment takes any bytes. It does not join fragments, or follow IPv6's extension headers.
func parseSegment(packet []byte) (s segment, isTCP bool) {
	var tcp header.TCP
	var from, to []byte
	switch v4, v6 := header.IPv4(packet), header.IPv6(packet); {
	case v4.IsValid(len(packet)) && v4.TransportProtocol() == header.TCPProtocolNumber && v4.FragmentOffset() == 0:
		tcp, from, to = v4.Payload(), v4.SourceAddressSlice(), v4.DestinationAddressSlice()
	case v6.IsValid(len(packet)) && v6.TransportProtocol() == header.TCPProtocolNumber:
		tcp, from, to = v6.Payload(), v6.SourceAddressSlice(), v6.DestinationAddressSlice()
	}
	if len(tcp) < header.TCPMinimumSize || tcp.DataOffset() < header.TCPMinimumSize || len(tcp) < int(tcp.DataOffset()) {
		return s, false
	}
	source, _ := netip.AddrFromSlice(from)
	destination, _ := netip.AddrFromSlice(to)
	s = segment{
		from: netip.AddrPortFrom(source, tcp.SourcePort()), to: netip.AddrPortFrom(destination, tcp.DestinationPort()),
		seq: tcp.SequenceNumber(), ack: tcp.AckNumber(), length: len(tcp.Payload()),
		syn: tcp.Flags().Contains(header.TCPFlagSyn), hasAck: tcp.Flags().Contains(header.TCPFlagAck),
	}
	if s.syn {
		s.seq++
	}
	return s, true
}

// connection is a TCP connection, as the wire shows it.
type connection struct {
	// streams are by the side that sends.
	streams       [2]stream
	retransmits   int
	measuredBytes int64
	// resumedAfter is zero until a byte arrives after the last interruption.
	resumedAfter time.Duration
}

func (c *connection) delivered() int64 { return c.streams[0].inOrder + c.streams[1].inOrder }

// sender returns the side that has sent more.
func (c *connection) sender() scenario.Side {
	if c.streams[scenario.Server].inOrder > c.streams[scenario.Client].inOrder {
		return scenario.Server
	}
	return scenario.Client
}

// stream is one direction of a connection. Its offsets count from the first byte that was seen, and do not wrap.
type stream struct {
	started bool
	first   uint32
	// highest follows the last byte that was sent, and inOrder the last that arrived with all before it.
	highest, inOrder int64
	// ahead is what has arrived behind a gap, in order.
	ahead []span

	fresh, resent curve
	volumes       volumes
}

type span struct{ from, to int64 }

func (s *stream) offset(seq uint32) int64 {
	return s.highest + int64(int32(seq-s.first-uint32(s.highest)))
}

// isReopenedBy reports whether a segment starts a new connection with the same ports.
func (s *stream) isReopenedBy(next segment) bool {
	return next.syn && !next.hasAck && s.started && next.seq != s.first
}

// sent takes a segment that enters the path.
func (s *stream) sent(next segment) (offset int64, resent bool) {
	if !s.started && (next.syn || next.length > 0) {
		s.started, s.first = true, next.seq
	}
	if next.length == 0 {
		return 0, false
	}
	offset = s.offset(next.seq)
	resent = offset < s.highest
	s.highest = max(s.highest, offset+int64(next.length))
	return offset, resent
}

// arrived takes a segment that leaves the path, and returns how many more bytes are now in order.
func (s *stream) arrived(next segment) int64 {
	if next.length == 0 {
		return 0
	}
	from := s.offset(next.seq)
	to := min(from+int64(next.length), s.highest)
	if from <= s.inOrder {
		return s.advance(to)
	}
	i := sort.Search(len(s.ahead), func(i int) bool { return s.ahead[i].from > from })
	if i > 0 && s.ahead[i-1].to >= from {
		s.ahead[i-1].to = max(s.ahead[i-1].to, to)
	} else if from < to {
		s.ahead = slices.Insert(s.ahead, i, span{from, to})
	}
	return 0
}

// acknowledged closes the gaps of a connection that is older than the meter, whose bytes had crossed before.
func (s *stream) acknowledged(ack uint32) int64 { return s.advance(min(s.offset(ack), s.highest)) }

func (s *stream) advance(to int64) (bytes int64) {
	before := s.inOrder
	s.inOrder = max(s.inOrder, to)
	for len(s.ahead) > 0 && s.ahead[0].from <= s.inOrder {
		s.inOrder, s.ahead = max(s.inOrder, s.ahead[0].to), s.ahead[1:]
	}
	return s.inOrder - before
}
