package tcp

import (
	"encoding/binary"
	"math"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/options"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/internal/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

const (
	// The options as gVisor lays them out, with their padding.
	timestampSpace  = 12
	timestampOffset = 4
	sackHeaderSpace = 4
	sackBlockSpace  = 8

	// minPathMTU is the least that an ICMP error is believed to leave for TCP.
	minPathMTU = 512
	// maxBurst is the most bytes that go down to a link without offload at once.
	// It is odd so as to differ from every link's own limit.
	maxBurst = 64<<10 - 3

	// maxStampStride keeps the safe variant's timestamps within the rate that
	// PAWS allows (RFC 7323, 5.4) at a million segments a second.
	maxStampStride = 32
)

// wire is what the hooks remember from one segment to the next.
type wire struct {
	// resendFrom is where the search for the data to resend starts.
	resendFrom *segment
	// duplicate is data that arrived twice, for the next ACK to report.
	duplicate header.SACKBlock
	// stamp is the timestamp of the last segment sent.
	stamp congestion.Stamp
	// windowSeq is SND.WL1 (RFC 9293, 3.3.1).
	windowSeq seqnum.Value
	// optionsSeq and optionsStamp date the newest segment whose options counted.
	optionsSeq   seqnum.Value
	optionsStamp uint32
	// unansweredProbes counts probes of a zero window.
	unansweredProbes uint32
	peerMSS          uint16
	// sentSYN is the flags of the last handshake segment sent.
	sentSYN header.TCPFlags
	// courier is set while an ACK goes out only for its options.
	courier bool
}

// reservedOptionSpace is the room that a full segment keeps for options, which
// rank: timestamps, then UTO and LMDR, then as many SACK blocks as still fit.
func (x *extension) reservedOptionSpace() int {
	if x.ep.SendTSOk {
		return timestampSpace + x.exchange.Space()
	}
	return x.exchange.Space()
}

// fitSegmentSize derives the payload size from the peer's MSS and the path's MTU.
func (x *extension) fitSegmentSize() {
	e := x.ep
	e.sndQueueInfo.sndQueueMu.Lock()
	mtu := min(max(e.sndQueueInfo.SndMTU, minPathMTU), int(e.route.MTU()))
	e.sndQueueInfo.sndQueueMu.Unlock()

	size := max(min(int(x.peerMSS), mtu-header.TCPMinimumSize)-x.reservedOptionSpace(), 1)
	e.snd.MaxPayloadSize = size
	if e.gso.Type == stack.GSONone && e.route.Loop()&stack.PacketLoop == 0 {
		// gVisor's own segmentation needs nothing of the link, and spares each
		// packet of a burst most of the way through TCP.
		e.gso = stack.GSO{Type: stack.GSOGvisor, MaxSize: maxBurst}
	}
	e.snd.gso, e.gso.MSS = e.gso.Type != stack.GSONone, uint16(size)
}

// unmarkBurst is called with each packet that leaves TCP. A link that did not ask
// for segmentation may refuse its mark, and IP would not fragment the packet.
func unmarkBurst(pkt *stack.PacketBuffer) {
	if pkt.GSOOptions.Type == stack.GSOGvisor && pkt.GSOOptions.MaxSize == maxBurst {
		pkt.GSOOptions = stack.GSO{}
	}
}

// onPacketTooBig is called when ICMP reports a smaller MTU, which gVisor has stored.
func (x *extension) onPacketTooBig() {
	if !x.live {
		return
	}
	size := x.ep.snd.MaxPayloadSize
	if x.fitSegmentSize(); x.ep.snd.MaxPayloadSize < size {
		x.sender.PacketsTooBig(x.ep.snd.MaxPayloadSize)
		x.transmit()
	}
}

func (x *extension) forgetPathMTU() {
	x.ep.sndQueueInfo.sndQueueMu.Lock()
	x.ep.sndQueueInfo.SndMTU = math.MaxInt32
	x.ep.sndQueueInfo.sndQueueMu.Unlock()
}

// affordableWindow is called with the window for each segment. Out of memory,
// gVisor drops data unanswered, which the sender must take for an outage. The
// newer one gets there by rounding its window up, so shut it, as Linux does.
func (x *extension) affordableWindow(window seqnum.Size) seqnum.Size {
	if x == nil || int64(x.ep.receiveMemUsed()) <= x.ep.ops.GetReceiveBufferSize() || x.ep.receiveBufferUsed() == 0 {
		return window
	}
	return 0
}

// chooseSACKBlocks is called with the blocks that gVisor would send. It sends
// them in half-closed states too, adds the DSACK, and drops what does not fit.
func (x *extension) chooseSACKBlocks(blocks []header.SACKBlock, pkt *stack.PacketBuffer, flags header.TCPFlags) []header.SACKBlock {
	if x == nil || !x.live || !x.ep.SACKPermitted || flags.Contains(header.TCPFlagRst) {
		return blocks
	}
	e := x.ep
	blocks = nil
	if e.rcv.pendingRcvdSegments.Len() > 0 {
		blocks = e.sack.Blocks[:e.sack.NumBlocks]
	}
	hasDuplicate := x.duplicate != header.SACKBlock{}
	if len(blocks) == 0 && !hasDuplicate {
		return nil
	}
	spare := min(maxOptionSize-x.reservedOptionSpace(), e.snd.MaxPayloadSize-pkt.Data().Size())
	fitting := max((spare-sackHeaderSpace)/sackBlockSpace, 0)
	if hasDuplicate && fitting > 0 {
		blocks = append([]header.SACKBlock{x.duplicate}, blocks...)
		x.duplicate = header.SACKBlock{}
	}
	return blocks[:min(len(blocks), fitting)]
}

// appendOptions is called with gVisor's options for each segment but a SYN.
func (x *extension) appendOptions(opts []byte, pkt *stack.PacketBuffer, flags header.TCPFlags, seq seqnum.Value) []byte {
	switch {
	case x == nil || flags.Contains(header.TCPFlagRst):
		return opts
	case x.ep.EndpointState() == StateSynRecv:
		// In a simultaneous open, this is the first segment after the SYNs.
		return x.exchange.AppendUTO(opts)
	case !x.live:
		return opts
	}
	if x.ep.SendTSOk {
		x.stamp = congestion.Stamp(binary.BigEndian.Uint32(opts[timestampOffset:]))
		x.obscureTimestamp()
	}
	if seq.LessThan(x.ep.snd.SndUna) {
		return opts // a probe is out of the window, so its options would not count
	}
	s := options.Segment{Seq: uint32(seq), Length: uint32(pkt.Data().Size()), Courier: x.courier}
	if flags.Contains(header.TCPFlagFin) {
		s.Length++
	}
	s.Resent = seq.LessThan(x.ep.snd.SndNxt)
	return x.exchange.Append(opts, s)
}

// sendCourier sends an ACK for the sake of its options.
func (x *extension) sendCourier() {
	x.courier = true
	x.ep.snd.sendAck()
	x.courier = false
}

// obscureTimestamp gives the next segment a timestamp of its own in safe mode.
// Else its neighbours would tell the receiver that of a lost one (RFC 3522, 3.4).
func (x *extension) obscureTimestamp() {
	if x.eifel != congestion.EifelSafe {
		return
	}
	rng := x.ep.stack.SecureRNG()
	offset := x.ep.TSOffset.TSVal(tcpip.MonotonicTime{})
	x.ep.TSOffset = tcp.NewTSOffset(offset + 1 + rng.Uint32()%maxStampStride)
}
