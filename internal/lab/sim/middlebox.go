package sim

import (
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// A middlebox sees each segment after the trace has, and may change it in place.
type middlebox func(Segment, tcpPacket) (pass bool)

// Drop loses every later segment that matches.
func (n *Net) Drop(match func(Segment) bool) {
	n.middleboxes = append(n.middleboxes, func(s Segment, _ tcpPacket) bool { return !match(s) })
}

// DropNext loses the next count segments that match.
func (n *Net) DropNext(count int, match func(Segment) bool) {
	n.Drop(func(s Segment) bool {
		if count == 0 || !match(s) {
			return false
		}
		count--
		return true
	})
}

// Rewrite lets edit change every later segment, and repairs the checksum.
func (n *Net) Rewrite(edit func(Segment, header.TCP)) {
	n.middleboxes = append(n.middleboxes, func(s Segment, p tcpPacket) bool {
		edit(s, p.TCP)
		p.fixChecksum()
		return true
	})
}

// Strip blanks the options of the given kinds in every later segment.
func (n *Net) Strip(kinds ...byte) { n.StripWhere(func(Segment) bool { return true }, kinds...) }

// StripWhere is [Net.Strip] for the segments that match.
func (n *Net) StripWhere(match func(Segment) bool, kinds ...byte) {
	n.Rewrite(func(s Segment, tcp header.TCP) {
		if !match(s) {
			return
		}
		for b := tcp.Options(); len(b) >= 2 && b[0] != header.TCPOptionEOL; {
			size := 1
			if b[0] != header.TCPOptionNOP {
				size = min(max(int(b[1]), 2), len(b))
			}
			if slices.Contains(kinds, b[0]) {
				for i := range size {
					b[i] = header.TCPOptionNOP
				}
			}
			b = b[size:]
		}
	})
}
