package tcp

import (
	"cmp"
	"math"

	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

const (
	// baseMTU4 is the datagram that every IPv4 host must take (RFC 791, 3.1).
	baseMTU4 = 576
	// baseMTU6 is the least MTU of an IPv6 link (RFC 8200, 5).
	baseMTU6 = header.IPv6MinimumMTU
	// minPathMTU is the least room for TCP that an ICMP error can set, so that a forged
	// one cannot force tiny segments. It is near Linux's min_pmtu of 552, which counts IP.
	minPathMTU = 512
	// maxBurst is the most bytes that go down to a link without offload at once.
	// It is just under IP's 64 KiB, and odd so that unmarkBurst can tell it from a link's limit.
	maxBurst = 64<<10 - 3
)

// payloadFor is the data that fits if IP leaves so many bytes for TCP.
func (x *extension) payloadFor(room int) int {
	mss := min(int(x.peerMSS), int(cmp.Or(x.ep.userMSS, math.MaxUint16)), room-header.TCPMinimumSize)
	return max(mss-x.reservedOptionSpace(), 1)
}

// fitSegmentSize tells the sender what the link and the peer allow.
func (x *extension) fitSegmentSize() {
	e := x.ep
	base := baseMTU4 - header.IPv4MinimumSize
	if e.route.NetProto() == header.IPv6ProtocolNumber {
		base = baseMTU6 - header.IPv6MinimumSize
	}
	x.sender.SetSegmentSizes(x.payloadFor(base), x.payloadFor(int(e.route.MTU())))
	if e.gso.Type == stack.GSONone && e.route.Loop()&stack.PacketLoop == 0 {
		// gVisor's own segmentation works on any link. With it a burst passes
		// through TCP once, and not once for each packet.
		e.gso = stack.GSO{Type: stack.GSOGvisor, MaxSize: maxBurst}
	}
	e.snd.gso = e.gso.Type != stack.GSONone
	x.useSegmentSize(x.sender.SegmentSize())
}

// useSegmentSize sets the size at which gVisor cuts data.
func (x *extension) useSegmentSize(size int) {
	x.ep.snd.MaxPayloadSize, x.ep.gso.MSS = size, uint16(size)
}

// unmarkBurst clears the GSO options that fitSegmentSize chose, as a packet leaves TCP.
// A link without offload may refuse them, and IP would not fragment the packet.
func unmarkBurst(pkt *stack.PacketBuffer) {
	if pkt.GSOOptions.Type == stack.GSOGvisor && pkt.GSOOptions.MaxSize == maxBurst {
		pkt.GSOOptions = stack.GSO{}
	}
}

// onPacketTooBig is called when gVisor has stored an MTU from ICMP. The value moves
// to the sender, which later tries larger ones. gVisor would keep the lowest for life.
func (x *extension) onPacketTooBig() {
	if !x.live {
		return
	}
	queue := &x.ep.sndQueueInfo
	queue.sndQueueMu.Lock()
	mtu := queue.SndMTU
	queue.SndMTU = math.MaxInt32
	queue.sndQueueMu.Unlock()

	if x.ep.route.NetProto() == header.IPv6ProtocolNumber && mtu < baseMTU6-header.IPv6MinimumSize {
		return // no IPv6 path is that small (RFC 8201, 4)
	}
	x.sender.PacketsTooBig(x.payloadFor(max(mtu, minPathMTU)))
	x.transmit()
}

// hasDataToProbe reports whether enough is written, and fits in the peer's window,
// for a probe of the MTU and for the segments that would show its loss.
func (x *extension) hasDataToProbe(size int) bool {
	const laterSegments = 3 // without SACK it takes three duplicate ACKs
	e, snd := x.ep, x.ep.snd
	e.sndQueueInfo.sndQueueMu.Lock()
	written := e.sndQueueInfo.SndBufUsed
	e.sndQueueInfo.sndQueueMu.Unlock()
	return min(written, int(snd.SndWnd))-int(snd.SndUna.Size(snd.SndNxt)) >= size+laterSegments*x.sender.SegmentSize()
}

// gatherProbe joins writes until seg holds size bytes.
func (x *extension) gatherProbe(seg *segment, size int) {
	for seg.payloadSize() < size {
		x.joinNext(seg)
	}
}
