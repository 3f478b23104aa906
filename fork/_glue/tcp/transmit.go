package tcp

import (
	"cmp"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// transmit is called in place of gVisor's sendData, and after every event.
func (x *extension) transmit() {
	if x.live {
		x.transmitAt(x.now())
	}
}

func (x *extension) transmitAt(now time.Duration) {
	if x.isPaused(now) {
		x.rearmTimer(now)
		return
	}
	x.resume(now)
	const loneFIN = 1 // needs no window
	if snd := x.ep.snd; snd.SndWnd == 0 && snd.SndUna.Size(snd.SndNxt) > loneFIN {
		x.sender.Hold()
	} else {
		x.sender.Transmit(now, x)
	}
	x.useSegmentSize(x.sender.SegmentSize())
	if x.exchange.Owed() {
		x.sendOptionAck()
	}
	x.rearmTimer(now)
}

// SendNew implements congestion.Output. gVisor still cuts and joins the
// segments, and applies Nagle's rule, the cork and the peer's window.
func (x *extension) SendNew(packets int) congestion.Burst {
	e, snd := x.ep, x.ep.snd
	seg := snd.writeNext
	if seg == nil {
		return congestion.Burst{}
	}
	x.joinTail(seg)
	mss := x.sender.SegmentSize()
	if probe := x.sender.ProbeSize(); probe != 0 && x.hasDataToProbe(probe) {
		x.gatherProbe(seg, probe)
		mss, packets = probe, 1
	}
	x.useSegmentSize(mss)
	limit := mss * x.burstPackets(seg, packets)
	start := snd.SndNxt
	snd.Outstanding = (int(snd.SndUna.Size(start)) + mss - 1) / mss
	if !snd.maybeSendSegment(seg, limit, snd.SndUna.Add(snd.SndWnd)) {
		return congestion.Burst{Blocked: int(snd.SndUna.Size(start))+min(seg.payloadSize(), mss) > int(snd.SndWnd)}
	}
	snd.updateWriteNext(seg.Next())
	if start == snd.SndUna {
		e.disableKeepaliveTimer()
	}
	return congestion.Burst{Length: int(start.Size(snd.SndNxt)), MSS: mss, Stamp: x.stamp, FIN: seg.flags.Contains(header.TCPFlagFin)}
}

// joinTail appends a large write to the little that is unsent before it. gVisor would
// send that alone, which on an offloading link costs as much as a full burst.
func (x *extension) joinTail(seg *segment) {
	e, next := x.ep, seg.Next()
	if next == nil || !e.gso.NeedsCsum {
		return
	}
	if half := int(e.gso.MaxSize / 2); seg.payloadSize() < half && next.payloadSize() >= half {
		x.joinNext(seg)
	}
}

// joinNext moves the data of the next write to the end of seg, which is unsent.
func (x *extension) joinNext(seg *segment) {
	next := seg.Next()
	seg.merge(next)
	x.ep.snd.writeList.Remove(next)
	next.DecRef()
}

// burstPackets is how many packets of seg, out of those allowed, go down to the
// link as one.
func (x *extension) burstPackets(seg *segment, allowed int) int {
	e, mss := x.ep, x.ep.snd.MaxPayloadSize
	// A packet that needs its own timestamp, UTO or CWR goes alone, as a burst shares its header.
	if allowed == 1 || !e.snd.gso || x.eifel == congestion.EifelSafe || x.exchange.UTODue() || x.sender.CWRDue() {
		return 1
	}
	// gVisor's Nagle rule and cork would hold back a full packet as less than a burst.
	if seg.payloadSize() <= mss && (e.ops.GetDelayOption() || e.ops.GetCorkOption()) {
		return 1
	}
	allowed = min(allowed, int(e.gso.MaxSize-header.TCPTotalHeaderMaximumSize-1)/mss)
	if size := seg.payloadSize(); e.gso.Type == stack.GSOGvisor && size > mss {
		// A write's last packet goes alone, because only it should have PSH.
		allowed = min(allowed, (size-1)/mss)
	}
	return max(allowed, 1)
}

// Resend implements congestion.Output. The range may span several packets if the
// MTU has shrunk since it was first sent.
func (x *extension) Resend(r congestion.Range) congestion.Stamp {
	e, snd := x.ep, x.ep.snd
	var first congestion.Stamp
	x.useSegmentSize(cmp.Or(x.sender.ProbeSize(), x.sender.SegmentSize()))
	for seq, end := seqnum.Value(r.Start), seqnum.Value(r.End); seq.LessThan(end); {
		seg := x.seekSegment(seq)
		size := min(seq.Size(end), seq.Size(seg.sackBlock().End), seqnum.Size(snd.MaxPayloadSize))
		pkt := seg.pkt.Clone()
		pkt.Data().TrimFront(int(seg.sequenceNumber.Size(seq)))
		pkt.Data().CapLength(int(size))
		_ = snd.sendSegmentFromPacketBuffer(pkt, seg.flags, seq) // a failure is a loss like any other
		pkt.DecRef()
		e.stack.Stats().TCP.Retransmits.Increment()
		e.stats.SendErrors.Retransmits.Increment()
		// BBR has no ssthresh, so its window alone would count a fast retransmit too.
		status := x.sender.Status()
		if status.Cwnd < status.Ssthresh && !status.InFastRecovery {
			e.stack.Stats().TCP.SlowStartRetransmits.Increment()
		}
		x.useSegmentSize(x.sender.SegmentSize())
		if seq == seqnum.Value(r.Start) {
			first = x.stamp
		}
		seq = seq.Add(size)
	}
	return first
}

// seekSegment moves resendFrom to the segment that holds seq, and returns it. The
// search starts from there, because resends mostly ascend.
func (x *extension) seekSegment(seq seqnum.Value) *segment {
	seg := x.resendFrom
	if seg == nil || seq.LessThan(seg.sequenceNumber) {
		seg = x.ep.snd.writeList.Front()
	}
	for !seq.LessThan(seg.sackBlock().End) {
		seg = seg.Next()
	}
	x.resendFrom = seg
	return seg
}
