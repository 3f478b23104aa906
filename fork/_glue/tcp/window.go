package tcp

import (
	"math"
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

// fineWindowScale makes the window's unit 256 bytes, which is less than a full
// segment on any path. The window can then fall by whole units as segments arrive.
const fineWindowScale = 8

// windowScale is the scale for this end's SYN. It is gVisor's choice, but coarser
// than fineWindowScale only if half of the largest buffer needs that.
func (x *extension) windowScale() int {
	e := x.ep
	size := int(e.ops.GetReceiveBufferSize())
	if !e.RcvAutoParams.Disabled {
		size = max(size, e.maxReceiveBufferSize())
	}
	needed := FindWndScale(seqnum.Size(max(wndFromSpace(size)-1<<fineWindowScale, 0)))
	return min(FindWndScale(seqnum.Size(size)), max(needed, fineWindowScale))
}

// windowEdge is the highest right edge that the peer has been offered.
func (x *extension) windowEdge() seqnum.Value { return x.ep.rcv.RcvNxt.Add(x.ep.rcv.currentWindow()) }

// freeWindow is the window that a buffer of this size has room for, in whole units.
// It is zero until it is worth a segment (RFC 9293, 3.8.6.2.2).
func (x *extension) freeWindow(bufferSize int) int {
	e, scale := x.ep, x.ep.rcv.RcvWndScale
	capacity := max(wndFromSpace(bufferSize), 1<<scale)
	free := min(max(capacity-e.RcvBufUsed, 0)>>scale, math.MaxUint16) << scale
	if free < min(int(e.amss), capacity/2) {
		return 0
	}
	return free
}

// offerWindow is called for the window field of each segment.
func (x *extension) offerWindow() seqnum.Size {
	e, r := x.ep, x.ep.rcv
	bufferSize, window, unit := int(e.ops.GetReceiveBufferSize()), int(r.currentWindow()), 1<<r.RcvWndScale
	// A duplicate ACK counts only if its window is unchanged (RFC 5681, 2).
	isDuplicate := !e.SACKPermitted && e.sack.NumBlocks > 0 && r.rcvWUP == r.RcvNxt
	if free := x.freeWindow(bufferSize); free > window && !isDuplicate {
		window = free
		x.offeredBuffer.set(bufferSize)
	} else if free == 0 {
		e.stats.ReceiveErrors.WantZeroRcvWindow.Increment()
	}
	// The window is rounded up to a unit of the scale, so that its edge never moves left.
	// That stops once the whole buffer is offered, because tiny segments could push the
	// edge on for ever. The field then rounds down, but the edge holds (RFC 7323, 2.4).
	if rounded := (window + unit - 1) &^ (unit - 1); e.RcvBufUsed+rounded <= x.offeredBuffer.get()+unit {
		window = rounded
	}
	r.rcvWUP, r.rcvWnd, r.RcvAcc = r.RcvNxt, seqnum.Size(window), r.RcvNxt.Add(seqnum.Size(window))
	if window < unit {
		e.stats.ReceiveErrors.ZeroRcvWindowState.Increment()
	}
	return r.rcvWnd >> r.RcvWndScale
}

// owesWindowUpdate is called when a read or a larger buffer has made room. As on
// Linux, an update is worth a segment of its own if it doubles the window.
func (x *extension) owesWindowUpdate(bufferSize int) bool {
	if !x.live || x.ep.rcv.closed {
		return false
	}
	r, free := x.ep.rcv, x.freeWindow(bufferSize)
	return free > 0 && free >= 2*int(r.currentWindow()>>r.RcvWndScale<<r.RcvWndScale)
}

// measureReceiverRTT keeps the RTT by which gVisor tunes the buffer. It is the least
// time that a window has taken to arrive, or that a timestamp has taken to return.
// Timestamps also raise it, slowly, as the path may have changed unannounced.
func (x *extension) measureReceiverRTT(now time.Duration, s *segment) {
	e, tuning := x.ep, &x.ep.RcvAutoParams
	at, echo := tcpip.MonotonicTime{}.Add(now), s.parsedOptions.TSEcr
	started := tuning.RTTMeasureTime != tcpip.MonotonicTime{}
	windowArrived := !started || tuning.RTTMeasureSeqNumber.LessThanEq(e.rcv.RcvNxt)
	// A small segment may have waited for its application, and the safe variant's
	// timestamps do not tell the time.
	echoIsNew := e.SendTSOk && echo != 0 && echo != x.lastEcho && !isMostlyOverhead(s) && x.eifel != congestion.EifelSafe
	if !windowArrived && !echoIsNew {
		return
	}
	e.rcvQueueMu.Lock()
	defer e.rcvQueueMu.Unlock()
	if echoIsNew {
		sample := max(e.elapsed(at, echo), time.Millisecond)
		x.lastEcho = echo
		if tuning.RTT == 0 {
			tuning.RTT = sample
		}
		tuning.RTT = min(sample, tuning.RTT+tuning.RTT/8) // the gain of SRTT (RFC 6298, 2.3)
	}
	if windowArrived {
		if sample := at.Sub(tuning.RTTMeasureTime); started && (tuning.RTT == 0 || sample < tuning.RTT) {
			tuning.RTT = sample
		}
		tuning.RTTMeasureTime, tuning.RTTMeasureSeqNumber = at, x.windowEdge()
	}
}

// restartBufferTuning forgets the old path's RTT and rate. The buffer keeps its size.
func (x *extension) restartBufferTuning() {
	e := x.ep
	e.rcvQueueMu.Lock()
	defer e.rcvQueueMu.Unlock()
	e.RcvAutoParams = RcvBufAutoTuneParams{
		Disabled:        e.RcvAutoParams.Disabled,
		PrevCopiedBytes: InitialCwnd * max(int(e.amss), 1),
	}
}
