package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

const (
	// maxWindow bounds how old a genuine segment can be (RFC 7323, 2.3).
	maxWindow = 1 << 30
	// timestampLifetime is how long a timestamp can be compared (RFC 7323, 5.5).
	timestampLifetime = 24 * 24 * time.Hour
)

// onSegment is called with each ACK-bearing segment before gVisor's receiver has
// it, so that the ACK in reply already carries the echo or the DSACK.
func (x *extension) onSegment(s *segment) {
	if x == nil || !x.live || !x.plausibleAck(s) {
		return
	}
	e, now := x.ep, x.now()
	x.noteDuplicate(s)
	switch {
	case e.rcv.acceptable(s.sequenceNumber, seqnum.Size(s.payloadSize())):
		x.heard(now, s)
		x.readOptions(now, s)
	case s.sequenceNumber.InRange(e.rcv.RcvNxt-maxWindow, e.rcv.RcvNxt+1):
		// A resend or a probe, which gVisor answers and drops.
		x.heard(now, s)
		if s.sequenceNumber == e.rcv.RcvNxt-1 {
			x.exchange.Probed()
		}
		if s.sequenceNumber != e.rcv.RcvNxt {
			// Our ACKs may be getting lost, and a receiver has no timer to tell it so.
			x.exchange.Repeated(s.options)
			x.followRoute()
		}
		x.transmit()
	}
}

// plausibleAck is RFC 5961, 5.2, with the send buffer for the largest window.
func (x *extension) plausibleAck(s *segment) bool {
	snd := x.ep.snd
	oldest := snd.SndUna - seqnum.Value(min(max(x.ep.getSendBufferSize(), int(snd.SndWnd)), maxWindow))
	return s.ackNumber.InRange(oldest, snd.SndNxt+1)
}

func (x *extension) heard(now time.Duration, s *segment) {
	x.watchdog.Heard(now)
	if s.window != 0 && x.ep.snd.SndUna.LessThanEq(s.ackNumber) {
		x.sender.Heard()
	}
}

// readOptions passes over a segment that a newer one has overtaken.
func (x *extension) readOptions(now time.Duration, s *segment) {
	e, stamp := x.ep, s.parsedOptions.TSVal
	if e.SendTSOk && s.parsedOptions.TS {
		if now-e.recentTSTime.Sub(tcpip.MonotonicTime{}) > timestampLifetime {
			e.setRecentTimestamp(stamp)
			x.optionsStamp = stamp
		}
		// A forged timestamp far ahead must not shut out the genuine ones, so
		// the mark is never ahead of the segment at the left edge.
		age := int32(x.optionsStamp - stamp)
		if age > 0 && s.sequenceNumber.LessThanEq(x.optionsSeq) && int32(e.recentTimestamp()-stamp) > 0 {
			return
		}
		x.optionsStamp = stamp
	}
	x.optionsSeq = s.sequenceNumber

	remote := x.exchange.Remote()
	if x.exchange.Receive(s.options) {
		x.remoteMoves++
		x.sender.PeerMoved(now)
		x.startNewPath()
		x.queueForTurn(now)
		x.report(bridge.EventRemoteMove)
	}
	x.notePeerTimeout(remote)
}

// noteDuplicate finds the part of s that has arrived before (RFC 2883, 4).
func (x *extension) noteDuplicate(s *segment) {
	e := x.ep
	inOrder := s.sequenceNumber == e.rcv.RcvNxt && e.sack.NumBlocks == 0
	if inOrder || !e.SACKPermitted || s.payloadSize() == 0 {
		return
	}
	got := s.sackBlock()
	if got.Start.LessThan(e.rcv.RcvNxt) {
		x.duplicate = overlap(got, header.SACKBlock{Start: got.Start, End: e.rcv.RcvNxt})
		return
	}
	for _, held := range e.sack.Blocks[:e.sack.NumBlocks] {
		if both := overlap(got, held); both.Start.LessThan(both.End) {
			x.duplicate, got.End = both, both.Start // only a lower part replaces it
		}
	}
}

func overlap(a, b header.SACKBlock) header.SACKBlock {
	if a.Start.LessThan(b.Start) {
		a.Start = b.Start
	}
	if b.End.LessThan(a.End) {
		a.End = b.End
	}
	return a
}

// onAck is called, in place of gVisor's sender, with each acceptable segment.
func (x *extension) onAck(s *segment) {
	e, snd := x.ep, x.ep.snd
	if !x.live {
		return
	}
	now := x.watchdog.HeardAt() // onSegment has just read the clock
	if !x.plausibleAck(s) {
		now = x.now()
	}
	// Most segments of a download tell a sender with nothing to send nothing.
	noNews := snd.writeList.Front() == nil && s.window == snd.SndWnd && s.parsedOptions.SACKBlocks == nil && x.unansweredProbes == 0
	switch {
	case !s.ackNumber.InRange(snd.SndUna, snd.SndNxt+1):
	case noNews:
		x.updateWindow(s, false) // or SND.WL1 would fall behind, and wrap
	default:
		x.acknowledge(now, s)
	}
	if e.SendTSOk && s.parsedOptions.TS && s.ackNumber.LessThanEq(snd.SndNxt) {
		e.updateRecentTimestamp(s.parsedOptions.TSVal, snd.MaxSentAck, s.sequenceNumber)
	}
	// gVisor misses the ACK of our FIN if it overtook the peer's own FIN.
	if e.EndpointState() == StateClosing && snd.writeList.Front() == nil {
		e.setEndpointState(StateTimeWait)
	}
	x.transmitAt(now)
	if x.exchange.EchoOwed() && s.logicalLen() == 0 && e.allowOutOfWindowAck() {
		x.sendCourier()
	}
}

func (x *extension) acknowledge(now time.Duration, s *segment) {
	e, snd := x.ep, x.ep.snd
	var blocks [header.TCPMaxSACKBlocks]congestion.Range
	ack := congestion.Ack{
		Cumulative: congestion.Seq(s.ackNumber),
		Blocks:     blocks[:0],
		Echo:       congestion.Stamp(s.parsedOptions.TSEcr),
		HasEcho:    e.SendTSOk && s.parsedOptions.TS && s.parsedOptions.TSEcr != 0,
		Bare:       s.logicalLen() == 0 && s.window == snd.SndWnd,
	}
	if e.SACKPermitted {
		for _, b := range s.parsedOptions.SACKBlocks {
			ack.Blocks = append(ack.Blocks, congestion.Range{Start: congestion.Seq(b.Start), End: congestion.Seq(b.End)})
		}
	}
	before := x.sender.Counters()
	x.sender.OnAck(now, &ack)
	x.count(before)

	acked, wasShut := snd.SndUna.Size(s.ackNumber), snd.SndWnd == 0
	x.updateWindow(s, acked > 0)
	if acked > 0 {
		snd.SndUna = s.ackNumber
		x.dropAcknowledged()
		x.exchange.Acknowledged(uint32(snd.SndUna))
		x.publish()
		e.updateSndBufferUsage(int(acked))
	}
	if acked > 0 || wasShut && snd.SndWnd > 0 {
		x.watchdog.Progressed(now, snd.SndUna != snd.SndNxt)
	}
	x.unansweredProbes = 0
	if snd.SndWnd == 0 {
		x.watchdog.HeardZeroWindow(x.patience())
		x.sender.HeardZeroWindow()
	}
}

// updateWindow ignores the window of an ACK that was overtaken (RFC 9293, 3.10.7.4).
func (x *extension) updateWindow(s *segment, advanced bool) {
	snd := x.ep.snd
	widens := s.window > snd.SndWnd || s.window == 0
	if advanced || x.windowSeq.LessThan(s.sequenceNumber) || x.windowSeq == s.sequenceNumber && widens {
		snd.SndWnd, x.windowSeq = s.window, s.sequenceNumber
	}
}

// dropAcknowledged frees whole segments. Resend finds its way in a partial one.
func (x *extension) dropAcknowledged() {
	snd := x.ep.snd
	for {
		seg := snd.writeList.Front()
		if seg == nil || seg == snd.writeNext || snd.SndUna.LessThan(seg.sackBlock().End) {
			return
		}
		if seg == x.resendFrom {
			x.resendFrom = nil
		}
		snd.writeList.Remove(seg)
		seg.DecRef()
	}
}

// count reports what the sender has counted since before, and adds it to gVisor's
// statistics.
func (x *extension) count(before congestion.Counters) {
	after := x.sender.Counters()
	if after == before {
		return
	}
	x.reportRecovery(before, after)
	add := func(n uint32, counters ...*tcpip.StatCounter) {
		for _, c := range counters {
			c.IncrementBy(uint64(n))
		}
	}
	all, own := x.ep.stack.Stats().TCP, &x.ep.stats.SendErrors
	recoveries := all.FastRecovery
	if x.ep.SACKPermitted {
		recoveries = all.SACKRecovery
	}
	add(after.Timeouts-before.Timeouts, all.Timeouts, &own.Timeouts)
	add(after.FastRecoveries-before.FastRecoveries, recoveries, all.FastRetransmit, &own.FastRetransmit)
	add(after.SpuriousTimeouts-before.SpuriousTimeouts, all.SpuriousRecovery, all.SpuriousRTORecovery)
	add(after.SpuriousFastRetransmits-before.SpuriousFastRetransmits, all.SpuriousRecovery)
}
