package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// onAck takes the acknowledgment and the window of a segment that has passed the checks.
func (x *extension) onAck(now time.Duration, s *segment) {
	snd := x.ep.snd
	x.ackHadDSACK = false
	switch {
	case s.ackNumber.LessThan(snd.SndUna):
	case snd.writeList.Front() == nil && s.window == snd.SndWnd && s.parsedOptions.SACKBlocks == nil:
		// This is the fast path of a download: the sender has nothing to do. SND.WL1
		// is still updated, because it would otherwise fall behind and wrap.
		x.updateWindow(s, false)
	default:
		x.acknowledge(now, s)
		if snd.writeList.Front() == nil {
			x.onAllAcknowledged()
		}
	}
}

func (x *extension) acknowledge(now time.Duration, s *segment) {
	e, snd := x.ep, x.ep.snd
	var blocks [header.TCPMaxSACKBlocks]congestion.Range
	ack := congestion.Ack{
		Cumulative: congestion.Seq(s.ackNumber),
		Blocks:     blocks[:0],
		Stamp:      congestion.Stamp(s.parsedOptions.TSVal),
		Echo:       congestion.Stamp(s.parsedOptions.TSEcr),
		HasEcho:    e.SendTSOk && s.parsedOptions.TS && s.parsedOptions.TSEcr != 0,
		Bare:       s.logicalLen() == 0 && s.window == snd.SndWnd,
		ECE:        s.flags.Contains(header.TCPFlagEce),
	}
	if e.SACKPermitted {
		for _, b := range s.parsedOptions.SACKBlocks {
			ack.Blocks = append(ack.Blocks, congestion.Range{Start: congestion.Seq(b.Start), End: congestion.Seq(b.End)})
		}
	}
	before := x.sender.Counters()
	x.sender.OnAck(now, &ack)
	x.updateStats(before)
	x.ackHadDSACK = x.sender.Counters().DSACKs != before.DSACKs

	acked, wasZero := snd.SndUna.Size(s.ackNumber), snd.SndWnd == 0
	x.updateWindow(s, acked > 0)
	if acked > 0 {
		snd.SndUna, x.bytesAcked = s.ackNumber, min(x.bytesAcked+acked, maxWindow)
		x.dropAcknowledged()
		x.exchange.Acknowledged(uint32(snd.SndUna))
		x.copySenderState()
		e.updateSndBufferUsage(int(acked))
	}
	// A window that opens is progress, but not after a close: a peer could then
	// hold the socket's memory for ever without taking any data.
	if acked > 0 || wasZero && snd.SndWnd > 0 && !e.closed {
		x.watchdog.Progressed(now, snd.SndUna != snd.SndNxt)
		x.retryTime = 0
	}
	if snd.SndWnd == 0 {
		if !e.closed {
			x.watchdog.HeardZeroWindow(x.timeouts())
		}
		x.sender.HeardZeroWindow()
	}
}

// updateWindow ignores the window of an ACK that arrives after a newer one (RFC 9293, 3.10.7.4).
func (x *extension) updateWindow(s *segment, advanced bool) {
	snd := x.ep.snd
	widens := s.window > snd.SndWnd || s.window == 0
	if advanced || x.windowSeq.LessThan(s.sequenceNumber) || x.windowSeq == s.sequenceNumber && widens {
		snd.SndWnd, x.windowSeq, x.maxSendWindow = s.window, s.sequenceNumber, max(x.maxSendWindow, s.window)
	}
}

// dropAcknowledged frees the segments that are wholly acknowledged. One that is
// partly acknowledged is not trimmed, because Resend can start anywhere in it.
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

// updateStats turns the change in the sender's counters into events and into
// gVisor's statistics.
func (x *extension) updateStats(before congestion.Counters) {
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
	add(after.TailProbeRecoveries-before.TailProbeRecoveries, all.TLPRecovery)
	add(after.DSACKs-before.DSACKs, all.SegmentsAckedWithDSACK)
	add(after.SpuriousTimeouts-before.SpuriousTimeouts, all.SpuriousRecovery, all.SpuriousRTORecovery)
	add(after.SpuriousFastRetransmits-before.SpuriousFastRetransmits, all.SpuriousRecovery)
}
