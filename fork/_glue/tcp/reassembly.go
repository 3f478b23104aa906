package tcp

import (
	"slices"
	"sort"

	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

// Data that is out of order waits in gVisor's pendingRcvdSegments, sorted and
// without overlaps. gVisor treats that slice as a heap, which a sorted slice is.

// firstHeldAfter is the index of the first waiting segment that ends after seq.
func (x *extension) firstHeldAfter(seq seqnum.Value) int {
	held := x.ep.rcv.pendingRcvdSegments
	return sort.Search(len(held), func(i int) bool { return seq.LessThan(dataOf(held[i]).End) })
}

// highestReceived is the sequence number that follows all that has arrived.
func (x *extension) highestReceived() seqnum.Value {
	switch held := x.ep.rcv.pendingRcvdSegments; {
	case x.hasFIN:
		return x.finSeq + 1
	case len(held) > 0:
		return dataOf(held[len(held)-1]).End
	}
	return x.ep.rcv.RcvNxt
}

// holdOutOfOrder keeps the data of s, which begins after RCV.NXT.
func (x *extension) holdOutOfOrder(s *segment) {
	r := x.ep.rcv
	at, end := x.firstHeldAfter(s.sequenceNumber), dataOf(s).End
	if at < len(r.pendingRcvdSegments) {
		if before := dataOf(r.pendingRcvdSegments[at]); before.Start.LessThanEq(s.sequenceNumber) {
			if end.LessThanEq(before.End) {
				return
			}
			trimBefore(s, before.End)
			at++
		}
	}
	if s.payloadSize() == 0 {
		return
	}
	x.releaseHeld(at, x.firstHeldAfter(end))
	if at < len(r.pendingRcvdSegments) {
		if next := r.pendingRcvdSegments[at].sequenceNumber; next.LessThan(end) {
			s.pkt.Data().CapLength(int(s.sequenceNumber.Size(next)))
		}
	}
	if isMostlyOverhead(s) {
		compact(s)
	}
	s.IncRef()
	r.pendingRcvdSegments = slices.Insert(r.pendingRcvdSegments, at, s)
	r.PendingBufUsed += s.segMemSize()
	x.joinHeld(at)
	x.joinHeld(at - 1)
}

// joinHeld joins the waiting segment at an index with the next, if that saves memory.
func (x *extension) joinHeld(at int) {
	r := x.ep.rcv
	if at < 0 || at+1 >= len(r.pendingRcvdSegments) {
		return
	}
	first, second := r.pendingRcvdSegments[at], r.pendingRcvdSegments[at+1]
	if dataOf(first).End == second.sequenceNumber && worthJoining(first, second) {
		r.PendingBufUsed -= first.segMemSize()
		appendPayload(first, second)
		r.PendingBufUsed += first.segMemSize()
		x.releaseHeld(at+1, at+2)
	}
}

// deliverHeld passes on the waiting data that is now in order.
func (x *extension) deliverHeld() {
	e, r := x.ep, x.ep.rcv
	for len(r.pendingRcvdSegments) > 0 && r.pendingRcvdSegments[0].sequenceNumber.LessThanEq(r.RcvNxt) {
		s := r.pendingRcvdSegments[0]
		r.pendingRcvdSegments[0], r.pendingRcvdSegments = nil, r.pendingRcvdSegments[1:]
		r.PendingBufUsed -= s.segMemSize()
		if r.RcvNxt.LessThan(dataOf(s).End) {
			x.deliver(s)
		}
		s.DecRef()
	}
	if len(r.pendingRcvdSegments) == 0 {
		r.pendingRcvdSegments = nil
	}
	TrimSACKBlockList(&e.sack, r.RcvNxt)
}

func (x *extension) releaseHeld(from, to int) {
	r := x.ep.rcv
	for _, s := range r.pendingRcvdSegments[from:to] {
		r.PendingBufUsed -= s.segMemSize()
		s.DecRef()
	}
	r.pendingRcvdSegments = slices.Delete(r.pendingRcvdSegments, from, to)
}

func (x *extension) dropOutOfOrder() {
	if r := x.ep.rcv; r != nil {
		x.releaseHeld(0, len(r.pendingRcvdSegments))
		x.ep.sack.NumBlocks = 0
	}
}

// sortRestoredSegments sorts a checkpoint's out-of-order data, which may be in heap order.
// A FIN behind a hole is not saved, and the peer resends it.
func (x *extension) sortRestoredSegments() {
	e, r := x.ep, x.ep.rcv
	restored := r.pendingRcvdSegments
	r.pendingRcvdSegments, r.PendingBufUsed, e.sack.NumBlocks = nil, 0, 0
	for _, s := range restored {
		data := dataOf(s)
		x.holdOutOfOrder(s)
		UpdateSACKBlocks(&e.sack, data.Start, data.End, r.RcvNxt)
		s.DecRef()
	}
}
