package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"github.com/uto-stack/uto-stack/fork/bridge"
	"github.com/uto-stack/uto-stack/options"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// maxOptionAcks limits the extra ACKs that repeat an option until the peer confirms it.
// It is our choice, and equals Linux's default for the retries of a SYN.
const maxOptionAcks = 6

func (x *extension) timeouts() options.Timeouts {
	explicit := x.ep.userTimeout
	if explicit != 0 && x.ep.protocol.ext.confined.Load() {
		uto, _ := x.exchange.Settings()
		_, longest := uto.Limits()
		explicit = min(explicit, longest)
	}
	return options.Timeouts{Explicit: explicit, Adopted: x.adopted, RTO: x.sender.BaseRTO(), Retries: x.retryTime}
}

// initRetryTime turns the stack's limit on retries into the time that they would
// take, as Linux does. A count would run out early when segments from the peer
// shorten the back-off, and never when moves restart it.
func (x *extension) initRetryTime() {
	if snd := x.ep.snd; x.retryTime == 0 {
		x.retryTime = backoffTime(x.sender.BaseRTO(), snd.maxRTO, max(snd.maxRetries, 1))
	}
}

// backoffTime is how long a first try and so many retries take to time out.
func backoffTime(interval, ceiling time.Duration, retries uint32) (total time.Duration) {
	const mostRetries = 1 << 20 // four years at gVisor's ceiling, and no overflow
	tries := min(retries, mostRetries) + 1
	for ; tries > 0 && interval < ceiling; tries-- {
		total, interval = total+interval, 2*interval
	}
	return total + time.Duration(tries)*ceiling
}

// rearmTimer is called at the end of each event. It starts or stops each deadline,
// and sets gVisor's retransmission timer, which serves them all, to the nearest.
func (x *extension) rearmTimer(now time.Duration) {
	snd, t := x.ep.snd, x.timeouts()
	outstanding := snd.SndUna != snd.SndNxt
	if outstanding && snd.SndWnd != 0 || x.ep.closed && snd.writeList.Front() != nil {
		x.watchdog.Sent(now)
	}
	x.persist.Keep(!outstanding && snd.SndWnd == 0 && snd.writeNext != nil, now, t.RTO)
	x.optionAcks.Keep(x.exchange.Unconfirmed(), now, t.RTO)
	x.copySenderState()

	next := min(x.sender.Deadline(), x.watchdog.Next(t), x.persist.Deadline(), x.optionAckDeadline(), x.halfOpen.deadline())
	if x.resumeAt != 0 {
		next = min(x.resumeAt, x.watchdog.Deadline(t))
	}
	if at := x.acker.Deadline(); at > now || !x.heardInBatch { // else it goes at the end of the batch
		next = min(next, at)
	}
	if x.ep.EndpointState() == StateTimeWait {
		x.onCleanup()
		next = congestion.Never
	}
	// The timer is only ever moved earlier. Most ACKs move the deadline later, and one
	// early expiry costs less than a reset of the timer for each.
	timer := &snd.resendTimer
	if next != congestion.Never && (!timer.enabled() || next < timer.target.Sub(tcpip.MonotonicTime{})) {
		timer.enable(max(next-now, 0))
	}
}

// optionAckDeadline is when to repeat an option on an ACK. While data is outstanding
// its retransmissions do that, unless the fallback leaves the options off them.
func (x *extension) optionAckDeadline() time.Duration {
	if snd := x.ep.snd; x.optionAcks.Tries() >= maxOptionAcks || snd.SndUna != snd.SndNxt && !x.exchange.InFallback() {
		return congestion.Never
	}
	return x.optionAcks.Deadline()
}

// onTimer is called in place of gVisor's handler. An error ends the connection.
func (x *extension) onTimer() tcpip.Error {
	snd := x.ep.snd
	if !x.live || !snd.resendTimer.checkExpiration() {
		return nil
	}
	if x.sender.ConsecutiveTimeouts() > 0 || snd.SndUna == snd.SndNxt {
		x.adoptTimeout() // the load may have changed during the wait
	}
	now, t := x.now(), x.timeouts()
	if !x.ep.SocketOptions().GetKeepAlive() {
		x.watchdog.KeepaliveStopped()
	}
	if now >= x.watchdog.Deadline(t) {
		return x.abortOnTimeout()
	}

	x.sendDueAck()
	if x.isPaused(now) {
		x.rearmTimer(now)
		return nil
	}
	x.resume(now)

	before := x.sender.Counters()
	timedOut := x.sender.OnTimer(now)
	x.updateStats(before)
	probeDue := now >= x.persist.Deadline()
	if probeDue {
		x.persist.Advance(now, t.RTO, snd.maxRTO)
	}
	if timedOut || probeDue {
		x.initRetryTime()
		x.watchdog.Sent(now)
		x.refreshRoute()
	}
	if timedOut {
		x.exchange.TimedOut()
	}
	// There is no final retry without a user timeout, because it would exceed the retry limit.
	finalRetry := x.watchdog.TakeFinalRetry(now, t) && !timedOut && t.Timeout() != 0
	if finalRetry {
		x.sender.Retry()
	}
	if x.takeHalfOpenProbe(now) || probeDue || finalRetry && snd.SndUna == snd.SndNxt || timedOut && snd.SndWnd == 0 {
		x.probePeer()
	}
	if now >= x.optionAckDeadline() {
		x.optionAcks.Advance(now, t.RTO, snd.maxRTO)
		x.sendOptionAck()
	}
	x.transmit()
	return nil
}

// probePeer sends an old sequence number, which the peer must acknowledge. The probe
// has no data, because a gVisor that is out of memory would drop that.
func (x *extension) probePeer() { x.sendEmpty(header.TCPFlagAck, x.ep.snd.SndUna-1) }

// sendReset tells a peer that answers no keep-alive, in case it can still hear us.
func (x *extension) sendReset() { x.sendEmpty(header.TCPFlagRst|header.TCPFlagAck, x.ep.snd.SndNxt) }

func (x *extension) sendEmpty(flags header.TCPFlags, seq seqnum.Value) {
	empty := stack.NewPacketBuffer(stack.PacketBufferOptions{})
	defer empty.DecRef()
	_ = x.ep.snd.sendSegmentFromPacketBuffer(empty, flags, seq) // a failure is a loss like any other
}

func (x *extension) abortOnTimeout() tcpip.Error {
	if x.ep.snd.writeList.Front() == nil {
		x.sendReset()
	}
	x.ep.stack.Stats().TCP.EstablishedTimedout.Increment()
	x.report(bridge.EventUserTimeoutExpired)
	return &tcpip.ErrTimeout{}
}

// onKeepaliveTimer is called when the keep-alive timer has expired, with its
// lock held. Unless it returns true, gVisor goes on to probe or to give up.
func (x *extension) onKeepaliveTimer() (done bool) {
	if x == nil || !x.live {
		return x != nil && x.ep.EndpointState() == StateTimeWait
	}
	x.adoptTimeout()
	keepalive, now, t := &x.ep.keepalive, x.now(), x.timeouts()
	uto, _ := x.exchange.Settings()
	if at := x.watchdog.StrictKeepaliveAt(t); uto.Enabled && uto.StrictKeepAlive && now < at {
		keepalive.timer.enable(at - now)
		return true
	}
	x.refreshRoute()
	if !x.watchdog.KeepaliveExpired(t, keepalive.unacked, keepalive.count) {
		if keepalive.unacked >= keepalive.count {
			x.sendReset()
		}
		return false
	}
	x.rearmTimer(now)
	if now >= x.watchdog.Deadline(t) {
		return true // our timer is about to end the connection
	}
	// Keep gVisor from giving up by its own count or its own clock.
	keepalive.unacked = min(keepalive.unacked, keepalive.count-1)
	x.ep.rcv.lastRcvdAckTime = x.ep.stack.Clock().NowMonotonic()
	return false
}
