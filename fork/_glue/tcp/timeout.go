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

// maxReminders bounds the couriers for news that the peer never confirms.
const maxReminders = 6

func (x *extension) patience() options.Patience {
	explicit := x.ep.userTimeout
	if explicit != 0 && x.ep.protocol.ext.confined.Load() {
		uto, _ := x.exchange.Settings()
		_, longest := uto.Limits()
		explicit = min(explicit, longest)
	}
	return options.Patience{Explicit: explicit, Adopted: x.adopted, RTO: x.sender.BaseRTO(), Retries: x.retryTime}
}

// fixRetryTime turns the stack's limit on retries into the time that they would
// take, as Linux does. A count would run out early when signs of life from the
// peer shorten the back-off, and never when moves restart it.
func (x *extension) fixRetryTime() {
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

// settle ends an event. It sets gVisor's retransmission timer, which serves for
// all our deadlines, to the nearest of them.
func (x *extension) settle(now time.Duration) {
	snd, p := x.ep.snd, x.patience()
	outstanding := snd.SndUna != snd.SndNxt
	if outstanding && snd.SndWnd != 0 || x.ep.closed && snd.writeList.Front() != nil {
		x.watchdog.Sent(now)
	}
	x.persist.Keep(!outstanding && snd.SndWnd == 0 && snd.writeNext != nil, now, p.RTO)
	x.reminder.Keep(x.exchange.Unconfirmed(), now, p.RTO)
	x.publish()

	next := min(x.sender.Deadline(), x.watchdog.Next(p), x.persist.Deadline(), x.reminderDeadline())
	if x.turnAt != 0 {
		next = min(x.turnAt, x.watchdog.Deadline(p))
	}
	if x.ep.EndpointState() == StateTimeWait {
		x.onCleanup()
		next = congestion.Never
	}
	// Most deadlines only ever move away. Waking early costs less than keeping up.
	timer := &snd.resendTimer
	if next != congestion.Never && (!timer.enabled() || next < timer.target.Sub(tcpip.MonotonicTime{})) {
		timer.enable(max(next-now, 0))
	}
}

func (x *extension) reminderDeadline() time.Duration {
	if snd := x.ep.snd; x.reminder.Tries() >= maxReminders || snd.SndUna != snd.SndNxt && x.exchange.RidesOnData() {
		return congestion.Never
	}
	return x.reminder.Deadline()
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
	now, p := x.now(), x.patience()
	if !x.ep.SocketOptions().GetKeepAlive() {
		x.watchdog.KeepaliveStopped()
	}
	if now >= x.watchdog.Deadline(p) {
		return x.giveUp()
	}

	if x.awaitsTurn(now) {
		x.settle(now)
		return nil
	}

	before := x.sender.Counters()
	timedOut := x.sender.OnTimer(now)
	x.count(before)
	probeDue := now >= x.persist.Deadline()
	if probeDue {
		x.persist.Advance(now, p.RTO, snd.maxRTO)
	}
	if timedOut || probeDue {
		x.fixRetryTime()
		x.watchdog.Sent(now)
		x.followRoute()
	}
	if timedOut {
		x.exchange.TimedOut()
	}
	// Where the limit is a number of retries, a last try would be one too many.
	lastCall := x.watchdog.LastCall(now, p) && !timedOut && p.Timeout() != 0
	if lastCall {
		x.sender.Retry()
	}
	if probeDue || lastCall && snd.SndUna == snd.SndNxt || timedOut && snd.SndWnd == 0 {
		x.probePeer()
	}
	if now >= x.reminderDeadline() {
		x.reminder.Advance(now, p.RTO, snd.maxRTO)
		x.sendCourier()
	}
	x.transmit()
	return nil
}

// probePeer draws an ACK with an old sequence number. It sends no data, which a
// gVisor that is out of memory would drop.
func (x *extension) probePeer() { x.sendEmpty(header.TCPFlagAck, x.ep.snd.SndUna-1) }

// sendReset tells a peer that answers no keep-alive, in case it can still hear us.
func (x *extension) sendReset() { x.sendEmpty(header.TCPFlagRst|header.TCPFlagAck, x.ep.snd.SndNxt) }

func (x *extension) sendEmpty(flags header.TCPFlags, seq seqnum.Value) {
	empty := stack.NewPacketBuffer(stack.PacketBufferOptions{})
	defer empty.DecRef()
	_ = x.ep.snd.sendSegmentFromPacketBuffer(empty, flags, seq) // a failure is a loss like any other
}

func (x *extension) giveUp() tcpip.Error {
	if x.ep.snd.writeList.Front() == nil {
		x.sendReset()
	}
	x.ep.stack.Stats().TCP.EstablishedTimedout.Increment()
	x.report(bridge.EventUserTimeoutExpired)
	return &tcpip.ErrTimeout{}
}

// postponesKeepalive is called when the keep-alive timer has expired, with its
// lock held. Unless it returns true, gVisor goes on to probe or to give up.
func (x *extension) postponesKeepalive() bool {
	if x == nil || !x.live {
		return x != nil && x.ep.EndpointState() == StateTimeWait
	}
	x.adoptTimeout()
	keepalive, now, p := &x.ep.keepalive, x.now(), x.patience()
	uto, _ := x.exchange.Settings()
	if at := x.watchdog.StrictKeepaliveAt(p); uto.Enabled && uto.StrictKeepAlive && now < at {
		keepalive.timer.enable(at - now)
		return true
	}
	x.followRoute()
	if !x.watchdog.KeepaliveDue(p, keepalive.unacked, keepalive.count) {
		if keepalive.unacked >= keepalive.count {
			x.sendReset()
		}
		return false
	}
	x.settle(now)
	if now >= x.watchdog.Deadline(p) {
		return true // our timer is about to end the connection
	}
	// Keep gVisor from giving up by its own count or its own clock.
	keepalive.unacked = min(keepalive.unacked, keepalive.count-1)
	x.ep.rcv.lastRcvdAckTime = x.ep.stack.Clock().NowMonotonic()
	return false
}
