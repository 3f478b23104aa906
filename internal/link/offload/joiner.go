package offload

import (
	"iter"
	"math"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// maxJoined is the most segments that become one packet.
const maxJoined = 64

// Join makes one packet of consecutive segments of a connection, as receive offload does, so
// that TCP handles them once. It yields the parts of each packet, and any other packet as it is.
// The packets start at offset. It leaves the checksums wrong, so the link must vouch for them.
func Join(packets [][]byte, offset int) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		var j joiner
		for rest := packets; len(rest) > 0; rest = rest[j.count:] {
			j.start(rest[0][offset:])
			for _, packet := range rest[1:] {
				if !j.add(packet[offset:]) {
					break
				}
			}
			if !yield(j.finish()) {
				return
			}
		}
	}
}

type joiner struct {
	first segment
	parts [maxJoined][]byte
	count int
	size  int
	// next is the sequence number after the last part.
	next uint32
	push bool
}

func (j *joiner) start(packet []byte) {
	j.first, j.parts[0], j.count, j.size, j.push = parseSegment(packet), packet, 1, len(packet), false
	if tcp := j.first.tcp; tcp != nil {
		j.next = tcp.SequenceNumber() + uint32(len(tcp.Payload()))
	}
}

// add appends a packet's data, and reports whether it could.
func (j *joiner) add(packet []byte) bool {
	if j.count == maxJoined || !j.first.canJoin() {
		return false
	}
	s := parseSegment(packet)
	if !s.canJoin() || s.tcp.SequenceNumber() != j.next || j.size+len(s.tcp.Payload()) > math.MaxUint16 || !s.sameAs(j.first) {
		return false
	}
	data := s.tcp.Payload()
	j.parts[j.count], j.count, j.size, j.next = data, j.count+1, j.size+len(data), j.next+uint32(len(data))
	j.push = j.push || s.tcp.Flags().Contains(header.TCPFlagPsh)
	return true
}

// finish makes the first part's headers those of the whole packet, and returns the parts.
func (j *joiner) finish() [][]byte {
	if j.count > 1 && j.first.isIPv4() {
		header.IPv4(j.first.ip).SetTotalLength(uint16(j.size))
	} else if j.count > 1 {
		header.IPv6(j.first.ip).SetPayloadLength(uint16(j.size - header.IPv6MinimumSize))
	}
	if j.push {
		j.first.tcp.SetFlags(uint8(j.first.tcp.Flags() | header.TCPFlagPsh))
	}
	return j.parts[:j.count]
}
