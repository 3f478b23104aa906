package tcp

import (
	"math"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// The window counts data, and offers half of the buffer. The other half is for the
// overhead of each segment. Segments with more overhead than data are joined, so
// that half is enough at any segment size.

const (
	// maxJoinedSize bounds the copying that one segment can cause. It is our choice:
	// several times a segment's overhead, so that joining more would save little.
	maxJoinedSize = 8 << 10
	// largestSegment is the most that one segment holds after receive offload: an IP packet.
	largestSegment = 64 << 10
)

// atomicSize is a number of bytes that is read without the endpoint's lock.
type atomicSize struct{ bytes atomic.Int32 }

func (a *atomicSize) get() int     { return int(a.bytes.Load()) }
func (a *atomicSize) set(size int) { a.bytes.Store(int32(min(size, math.MaxInt32))) }

// isExtendedConnection needs no lock, as ext does not change once connected.
func (e *Endpoint) isExtendedConnection() bool { return e.EndpointState().connected() && e.ext != nil }

// admit queues a segment for its endpoint. gVisor would drop data, and the ACK on
// it, whenever the buffer is full. The limit here is above all that the receiver
// may hold, so only a backlog of unprocessed segments can reach it.
func (q *segmentQueue) admit(s *segment) bool {
	e := q.ep
	// Data in order may take twice the buffer, and data out of order once. Segments
	// in this queue get the rest: a window of data, and the ACKs of one.
	limit := 4*int64(e.ext.offeredBuffer.get()) + e.ops.GetSendBufferSize() + 4*largestSegment
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.frozen || int64(e.receiveMemUsed()) > min(limit, math.MaxInt32-4*largestSegment) {
		return false
	}
	if s.ep != nil { // the segment that ends a handshake is queued a second time
		s.ep.updateReceiveMemUsed(-s.segMemSize())
		s.ep = nil
	}
	s.setOwner(e, recvQ)
	s.IncRef()
	q.list.PushBack(s)
	return true
}

// hasRoomOutOfOrder reports whether more out-of-order data may be held. Only many
// small pieces can fill the room. New data is then refused, so no SACK is reneged on.
func (x *extension) hasRoomOutOfOrder() bool {
	return x.ep.rcv.PendingBufUsed <= x.offeredBuffer.get()+largestSegment
}

func isMostlyOverhead(s *segment) bool { return s.segMemSize() > 2*s.payloadSize() }

func worthJoining(first, second *segment) bool {
	return first.payloadSize()+second.payloadSize() <= maxJoinedSize && (isMostlyOverhead(first) || isMostlyOverhead(second))
}

// appendPayload copies the data of src to the end of dst.
func appendPayload(dst, src *segment) {
	copyData(dst.pkt, src.pkt)
	recountMemory(dst)
}

// compact moves the data of s out of the link's buffer, which may be far larger.
func compact(s *segment) {
	original := s.pkt
	s.pkt, s.options = stack.NewPacketBuffer(stack.PacketBufferOptions{}), nil
	copyData(s.pkt, original)
	original.DecRef()
	recountMemory(s)
}

func copyData(dst, src *stack.PacketBuffer) {
	// The view grows with the data, so that later small pieces need no view of their own.
	view := buffer.NewView(max(src.Data().Size(), dst.Data().Size()/4))
	_, _ = src.Data().ReadTo(view, true) // a view takes all that it is given
	dst.Data().AppendView(view)
}

func recountMemory(s *segment) {
	size := s.pkt.MemSize()
	if s.ep != nil && s.qFlags == recvQ {
		s.ep.updateReceiveMemUsed(size - s.dataMemSize)
	}
	s.dataMemSize = size
}

// joinSmallWrite is called with the segment of each write. While earlier data waits
// to be sent, tiny writes would otherwise take hundreds of times their size.
func (x *extension) joinSmallWrite(write *segment) {
	if x == nil || write == nil || x.ep.snd.writeNext == nil {
		return
	}
	snd, last := x.ep.snd, write.Prev()
	if size := write.payloadSize(); size > 0 && last.payloadSize()+size <= snd.MaxPayloadSize && isMostlyOverhead(write) {
		appendPayload(last, write)
		snd.writeList.Remove(write)
		write.DecRef()
	}
}

// sendBufferSize is what the send buffer should grow to. gVisor makes it two windows, and
// wakes the writer when half is free. But while a loss is repaired nothing is freed for
// two round trips, so that half must hold two windows.
func (x *extension) sendBufferSize() int64 {
	e := x.ep
	size := e.ops.GetSendBufferSize()
	wanted := 4 * int64(e.snd.SndCwnd) * int64(e.snd.MaxPayloadSize)
	if wanted <= size || e.sndQueueInfo.AutoTuneSndBufDisabled.Load() == 1 {
		return size
	}
	return min(wanted, int64(GetTCPSendBufferLimits(e.stack).Max))
}

// BufferedBytes is what the send and receive buffers hold now.
func (e *Endpoint) BufferedBytes() int {
	return int(int64(e.SendQueueBytes()) + int64(e.receiveMemUsed())) // the second is int64 in a newer gVisor
}

// SendQueueBytes is the data that has been written and not yet acknowledged.
func (e *Endpoint) SendQueueBytes() int {
	e.sndQueueInfo.sndQueueMu.Lock()
	defer e.sndQueueInfo.sndQueueMu.Unlock()
	return e.sndQueueInfo.SndBufUsed
}

// ShrinkWindow takes back the part of the window that the receive buffer no longer has
// room for. A sender must allow for that, but it is a last resort (RFC 9293, 3.8.6).
func (e *Endpoint) ShrinkWindow() {
	e.LockUser()
	defer e.UnlockUser()
	if x, r := e.ext, e.rcv; x != nil && x.live && !r.closed {
		window := min(r.currentWindow(), seqnum.Size(x.freeWindow(int(e.ops.GetReceiveBufferSize()))))
		r.rcvWUP, r.rcvWnd, r.RcvAcc = r.RcvNxt, window, r.RcvNxt.Add(window)
	}
}
