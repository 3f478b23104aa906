package tcp

import (
	"encoding/binary"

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

	// maxStampStride keeps the safe variant's timestamps within the rate that
	// PAWS allows (RFC 7323, 5.4) at a million segments a second.
	maxStampStride = 32
)

// wire is what the hooks remember from one segment to the next.
type wire struct {
	// resendFrom is where the search for the data to resend starts.
	resendFrom *segment
	// stamp is the timestamp of the last segment sent.
	stamp congestion.Stamp
	// windowSeq is SND.WL1 (RFC 9293, 3.3.1).
	windowSeq seqnum.Value
	// maxSendWindow is MAX.SND.WND (RFC 5961, 5.2), and bytesAcked counts up to maxWindow.
	maxSendWindow, bytesAcked seqnum.Size
	peerMSS                   uint16
	// sentSYN is the flags of the last handshake segment sent.
	sentSYN header.TCPFlags
	// sendingOptionAck is set while an ACK goes out only for its options.
	sendingOptionAck bool
	// ackHadDSACK describes the latest segment, for gVisor's TCP probes.
	ackHadDSACK bool
	// peerMayUseCookie lasts from the end of a dial until the peer is heard again.
	peerMayUseCookie bool
	// peerWasReset is set in TIME-WAIT, once the peer has forgotten the connection.
	peerWasReset bool
}

// reservedOptionSpace is the room that a full segment keeps for options, which
// rank: timestamps, then UTO and LMDR, then as many SACK blocks as still fit.
func (x *extension) reservedOptionSpace() int {
	if x.ep.SendTSOk {
		return timestampSpace + x.exchange.Space()
	}
	return x.exchange.Space()
}

// correctHeader is called with the sequence number and the window of each segment
// but a SYN, and returns those to send.
func (x *extension) correctHeader(pkt *stack.PacketBuffer, flags header.TCPFlags, seq seqnum.Value, window seqnum.Size) (seqnum.Value, seqnum.Size) {
	e := x.ep
	if e.EndpointState() == StateSynRecv && e.h != nil {
		return seq, window >> e.h.effectiveRcvWndScale() // gVisor leaves this one unscaled
	}
	if !x.live || flags != header.TCPFlagAck || seq != e.snd.SndNxt || pkt.Data().Size() > 0 {
		return seq, window
	}
	// An ACK has our first sequence number until the peer is heard again. A listener that
	// sent a SYN cookie knows no other, and would answer with a reset (RFC 4987, 3.6).
	if x.peerMayUseCookie {
		return e.snd.SndUna, window
	}
	// An ACK is moved back to the edge of a window that has shrunk, because the peer
	// ignores one from beyond. An excess of one is a FIN, and less than a unit is rounding.
	edge := e.snd.SndUna.Add(e.snd.SndWnd)
	if beyond := int32(seq - edge); beyond > 1 && (e.snd.SndWnd == 0 || beyond >= 1<<e.snd.SndWndScale) {
		return edge, window
	}
	return seq, window
}

// chooseSACKBlocks is called with the blocks that gVisor would send. It sends
// them in half-closed states too, adds the DSACK, and drops what does not fit.
func (x *extension) chooseSACKBlocks(blocks []header.SACKBlock, pkt *stack.PacketBuffer, flags header.TCPFlags) []header.SACKBlock {
	if x == nil || !x.live || !x.ep.SACKPermitted || flags.Contains(header.TCPFlagRst) {
		return blocks
	}
	e := x.ep
	blocks = e.sack.Blocks[:e.sack.NumBlocks]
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
	// Data may leave no room for SACK blocks, and the peer ignores the ACK on a probe.
	tellsAll := (x.ep.sack.NumBlocks == 0 || pkt.Data().Size() == 0) && !seq.LessThan(x.ep.snd.SndUna)
	if tellsAll && x.acker.Deadline() != congestion.Never {
		x.acker.OnAckSent(x.now())
	}
	if x.ep.SendTSOk {
		x.stamp = congestion.Stamp(binary.BigEndian.Uint32(opts[timestampOffset:]))
		x.randomizeTimestamp()
	}
	if seq.LessThan(x.ep.snd.SndUna) {
		return opts // a probe is out of the window, so its options would not count
	}
	s := options.Segment{Seq: uint32(seq), Length: uint32(pkt.Data().Size()), OptionAck: x.sendingOptionAck}
	if flags.Contains(header.TCPFlagFin) {
		s.Length++
	}
	s.Resent = seq.LessThan(x.ep.snd.SndNxt)
	opts = x.exchange.Append(opts, s)
	// A probe of the MTU must be as large as any later segment with that much data.
	for x.ep.snd.MaxPayloadSize > x.sender.SegmentSize() && len(opts) < x.reservedOptionSpace() {
		opts = append(opts, header.TCPOptionNOP)
	}
	return opts
}

// sendOptionAck sends an ACK only to carry the options.
func (x *extension) sendOptionAck() {
	x.sendingOptionAck = true
	x.ep.snd.sendAck()
	x.sendingOptionAck = false
}

// randomizeTimestamp gives the next segment a timestamp of its own in safe mode.
// A receiver could otherwise guess that of a lost segment from the next (RFC 3522, 3.4).
func (x *extension) randomizeTimestamp() {
	if x.eifel != congestion.EifelSafe {
		return
	}
	rng := x.ep.stack.SecureRNG()
	offset := x.ep.TSOffset.TSVal(tcpip.MonotonicTime{})
	x.ep.TSOffset = tcp.NewTSOffset(offset + 1 + rng.Uint32()%maxStampStride)
}
