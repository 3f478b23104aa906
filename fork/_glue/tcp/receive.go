package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/waiter"
)

// receiving is the receiver's state, beyond what gVisor keeps.
type receiving struct {
	acker congestion.Acker
	// rejectingSince, unless zero, is when PAWS began to refuse every segment.
	rejectingSince time.Duration
	// duplicate is data that arrived twice, for the next ACK to report.
	duplicate header.SACKBlock
	// offeredBuffer is the size that the buffer had when the window last grew. It
	// sets the limits on memory, so that a smaller SO_RCVBUF does not shrink the window.
	offeredBuffer atomicSize
	// finSeq is the place of a FIN that waits behind a hole, if hasFIN is set.
	finSeq seqnum.Value
	// lastEcho is the last timestamp of ours that gave the receiver an RTT sample.
	lastEcho uint32
	// heardOn is the interface on which the peer's latest segment came in.
	heardOn tcpip.NICID
	hasFIN  bool
	// heardInBatch is set if the current batch has had a valid segment.
	heardInBatch bool
}

// receive takes the data and the FIN of an acceptable segment. The acker times the ACK of
// data beyond the highest received. Whatever else the sender must know is answered at once.
func (x *extension) receive(now time.Duration, s *segment) tcpip.Error {
	e, r := x.ep, x.ep.rcv
	whole, size := s.sackBlock(), seqnum.Size(s.payloadSize())
	dataEnd := whole.Start.Add(size)
	hasNewData := size > 0 && r.RcvNxt.LessThan(dataEnd)
	switch edge := x.windowEdge(); {
	case r.closed:
		return nil // nothing follows a FIN
	case hasNewData && e.RcvClosed && e.shutdownFlags&tcpip.ShutdownWrite != 0:
		return &tcpip.ErrConnectionAborted{} // nobody will read it (RFC 1122, 4.2.2.13)
	case edge.LessThan(whole.Start), hasNewData && (edge == whole.Start || edge == r.RcvNxt):
		e.snd.sendAck()
		return nil
	}

	x.noteDuplicate(s)
	inOrder := whole.Start.LessThanEq(r.RcvNxt)
	if !inOrder && !x.hasRoomOutOfOrder() {
		e.snd.sendAck()
		return nil
	}
	if s.flags.Contains(header.TCPFlagFin) {
		x.finSeq, x.hasFIN = dataEnd, true
	}
	if !inOrder {
		highest := x.highestReceived()
		x.holdOutOfOrder(s)
		UpdateSACKBlocks(&e.sack, whole.Start, whole.End, r.RcvNxt)
		if highest.LessThan(whole.Start) {
			x.acker.OnHole()
		}
		x.scheduleAck(now, s, size)
		if !e.SACKPermitted || whole.Start.LessThan(highest) || x.hasFIN || now >= x.acker.Deadline() {
			e.snd.sendAck()
		}
		return nil
	}
	fillsHole := e.sack.NumBlocks > 0
	if hasNewData {
		x.measureReceiverRTT(now, s)
		x.deliver(s)
		x.deliverHeld()
		x.scheduleAck(now, s, size)
	}
	x.hasFIN = x.hasFIN && r.RcvNxt.LessThanEq(x.finSeq)
	if x.hasFIN && x.finSeq == r.RcvNxt {
		x.onFIN()
	} else if fillsHole || whole.Start != s.sequenceNumber {
		e.snd.sendAck() // RFC 5681, 4.2
	}
	return nil
}

// scheduleAck tells the acker of a segment that had so many bytes.
func (x *extension) scheduleAck(now time.Duration, s *segment, size seqnum.Size) {
	e, mss, rtt := x.ep, max(int(x.ep.amss), 1), x.ep.RcvAutoParams.RTT
	segments := (int(size) + mss/4) / mss // options and a smaller MTU shorten a full segment
	// Fewer ACKs let the peer send bursts. Without SACK it cannot repair the loss of one, and nor can
	// stock gVisor, which is an importer's likely peer. The safe variant's timestamps do not tell the time.
	mayThin := e.SACKPermitted && e.protocol.ext.native.Load() && x.eifel != congestion.EifelSafe
	if o := &s.parsedOptions; mayThin && segments > 0 && o.TS {
		x.acker.OnTimestamps(now, rtt, congestion.Stamp(o.TSVal), congestion.Stamp(o.TSEcr))
	}
	if windowRunsOut := 4*e.snd.MaxSentAck.Size(e.rcv.RcvNxt) >= e.rcv.rcvWnd; windowRunsOut {
		segments = 0
	}
	x.acker.OnData(now, rtt, segments)
}

// holdsAck reports whether the acker, and not gVisor, acknowledges the batch's data.
func (x *extension) holdsAck() bool {
	return x != nil && x.live && x.acker.Deadline() != congestion.Never
}

// sendDueAck is called after each batch of segments, and by the timer.
func (x *extension) sendDueAck() {
	if at := x.acker.Deadline(); at != congestion.Never && x.now() >= at {
		x.ep.snd.sendAck()
	}
}

// deliver gives the application the part of s from RCV.NXT on.
func (x *extension) deliver(s *segment) {
	e, r := x.ep, x.ep.rcv
	trimBefore(s, r.RcvNxt)
	size := s.payloadSize()
	r.RcvNxt.UpdateForward(seqnum.Size(size))
	last := e.rcvQueue.Back()
	if last == nil || !worthJoining(last, s) {
		e.readyToRead(s)
		return
	}
	appendPayload(last, s)
	e.rcvQueueMu.Lock()
	e.RcvBufUsed += size
	e.rcvQueueMu.Unlock()
	e.waiterQueue.Notify(waiter.ReadableEvents)
}

// onFIN is called when all data before the peer's FIN has arrived.
func (x *extension) onFIN() {
	e, r := x.ep, x.ep.rcv
	r.RcvNxt++
	r.closed, x.hasFIN = true, false
	x.dropOutOfOrder()
	e.snd.sendAck()
	switch e.EndpointState() {
	case StateEstablished:
		e.setEndpointState(StateCloseWait)
	case StateFinWait1:
		e.setEndpointState(StateClosing)
	case StateFinWait2:
		e.setEndpointState(StateTimeWait)
	}
	e.updateConnDirectionState(connDirectionStateRcvClosed)
	e.readyToRead(nil)
}

// noteDuplicate finds the first part of s that has arrived before (RFC 2883, 4).
func (x *extension) noteDuplicate(s *segment) {
	e, got := x.ep, dataOf(s)
	held := e.rcv.pendingRcvdSegments
	switch {
	case !e.SACKPermitted || got.Start == got.End:
	case got.Start.LessThan(e.rcv.RcvNxt):
		x.duplicate = overlap(got, header.SACKBlock{Start: got.Start, End: e.rcv.RcvNxt})
	case len(held) > 0:
		var first header.SACKBlock
		for _, h := range held[x.firstHeldAfter(got.Start):] {
			both := overlap(got, dataOf(h))
			if both.End.LessThanEq(both.Start) || first.Start != first.End && both.Start != first.End {
				break
			}
			if first.Start == first.End {
				first.Start = both.Start
			}
			first.End = both.End
		}
		x.duplicate = first
	}
}

// dataOf is the sequence space of the payload of s.
func dataOf(s *segment) header.SACKBlock {
	return header.SACKBlock{Start: s.sequenceNumber, End: s.sequenceNumber.Add(seqnum.Size(s.payloadSize()))}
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

func trimBefore(s *segment, seq seqnum.Value) {
	if s.sequenceNumber.LessThan(seq) {
		s.TrimFront(s.sequenceNumber.Size(seq))
		s.sequenceNumber = seq
	}
}
