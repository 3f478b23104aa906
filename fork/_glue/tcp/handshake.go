package tcp

import (
	"time"

	"github.com/uto-stack/uto-stack/congestion"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

// onSYN is called with the peer's SYN or SYN-ACK, before it is answered.
func (x *extension) onSYN(s *segment) {
	if x == nil {
		return
	}
	remote := x.exchange.Remote()
	x.exchange.ReceiveSYN(s.options)
	x.notePeerTimeout(remote)
}

// appendSYNOptions is called for each SYN and SYN-ACK. For a SYN cookie it is
// called on the listener, which has negotiated nothing and so offers no LMDR.
func (x *extension) appendSYNOptions(opts []byte, flags header.TCPFlags) []byte {
	if x == nil {
		return opts
	}
	resent := x.sentSYN == flags
	if resent {
		// The peer's timer runs in step with ours: its SYN needs no second answer.
		x.ep.lastOutOfWindowAckTime = x.ep.stack.Clock().NowMonotonic()
	}
	if x.ep.EndpointState() != StateListen {
		x.sentSYN = flags
	}
	return x.exchange.AppendSYN(opts, flags.Contains(header.TCPFlagAck), resent)
}

// onEstablished is called with the segment that completes the handshake, once
// gVisor's sender and receiver exist.
func (x *extension) onEstablished(h *handshake, s *segment) {
	if x == nil {
		return
	}
	e, now := x.ep, x.now()
	var rtt time.Duration
	if !h.sampleRTTWithTSOnly {
		rtt = now - h.startTime.Sub(tcpip.MonotonicTime{})
	} else if echo := s.parsedOptions.TSEcr; e.SendTSOk && echo != 0 {
		rtt = e.elapsed(tcpip.MonotonicTime{}.Add(now), echo)
	}
	if !s.flags.Contains(header.TCPFlagSyn) {
		e.snd.SndWnd = s.window << e.snd.SndWndScale // after a cookie, gVisor has not scaled it
	}
	if h.retransmitTimer == nil {
		e.rcv.rcvWnd = x.cookieWindow()
	}
	e.lastOutOfWindowAckTime = tcpip.MonotonicTime{}
	x.exchange.Establish(uint32(h.iss), uint32(h.ackNum-1))
	x.goLive(now, h.mss, rtt, h.sampleRTTWithTSOnly)
	if x.awaitsListener = s.flags.Contains(header.TCPFlagSyn); !x.awaitsListener {
		x.readOptions(now, s)
	}
	if e.ops.GetKeepAlive() {
		e.resetKeepaliveTimer(true) // gVisor would wait for the next segment
	}
	x.settle(now)
}

// unusedScoreboard stays empty. gVisor only reads it, for its probes.
var unusedScoreboard = NewSACKScoreboard(0, 0)

// scoreboardMaker spares an extended endpoint the tree of gVisor's scoreboard.
func (x *extension) scoreboardMaker() func(uint16, seqnum.Value) *SACKScoreboard {
	if x == nil {
		return NewSACKScoreboard
	}
	return func(uint16, seqnum.Value) *SACKScoreboard { return &SACKScoreboard{ranges: unusedScoreboard.ranges} }
}

// goLive starts a new connection or a restored one. rtt is zero if unknown.
func (x *extension) goLive(now time.Duration, peerMSS uint16, rtt time.Duration, synResent bool) {
	e, snd := x.ep, x.ep.snd
	x.sender.Init(congestion.Config{
		MinRTO:     snd.minRTO,
		MaxRTO:     snd.maxRTO,
		Algorithm:  x.algorithm(),
		Eifel:      x.eifel,
		SACK:       e.SACKPermitted,
		Timestamps: e.SendTSOk,
		NoRACK:     e.tcpRecovery&tcpip.TCPRACKLossDetection == 0,
		SYNResent:  synResent,
	}, congestion.Seq(snd.SndUna), rtt)
	// gVisor's probe timers have no work here, and their memory pays for some of ours.
	snd.probeTimer, snd.reorderTimer = timer{}, timer{}
	x.publish()
	x.watchdog.Heard(now)
	x.live, x.peerMSS = true, peerMSS
	x.windowSeq, x.maxSendWindow = e.rcv.RcvNxt, snd.SndWnd
	x.offeredBuffer.set(max(int(e.ops.GetReceiveBufferSize()), 2*(e.RcvBufUsed+int(e.rcv.currentWindow()))))
	x.fitSegmentSize()
	x.computeTimeout()
	if x.exchange.Remote() != 0 {
		x.reportPeerTimeout()
	}
	x.reportTimeout()
}

// restartHandshake sends the SYN or SYN-ACK now, and backs off from the start.
func (x *extension) restartHandshake() {
	if h := x.ep.h; h != nil && h.retransmitTimer != nil {
		x.resendSYN(h, InitialRTO)
	}
}

// onSYNTimer is called before a SYN or SYN-ACK is resent. An error ends the handshake.
// It has a deadline and not a count, as moves and repeated SYNs restart the back-off.
func (x *extension) onSYNTimer(h *handshake) tcpip.Error {
	if x == nil {
		return nil
	}
	e, timer := x.ep, h.retransmitTimer
	lifetime := backoffTime(InitialRTO, MaxRTO, uint32(e.maxSynRetries))
	if e.userTimeout != 0 && h.active {
		lifetime = min(lifetime, e.userTimeout)
	}
	left := lifetime - e.stack.Clock().NowMonotonic().Sub(h.startTime)
	if left <= 0 {
		return &tcpip.ErrTimeout{}
	}
	// gVisor doubles the interval next. After a stray ACK it would start from microseconds.
	timer.timeout = (min(max(2*timer.timeout, InitialRTO), MaxRTO, left) + 1) / 2
	// A timestamp of its own lets the answer to this copy give an RTT sample.
	h.sendSYNOpts.TSVal, h.sendSYNOpts.TSEcr = e.tsValNow(), e.recentTimestamp()
	return nil
}

// onSegmentInSynRcvd is called with each segment in that state, and reports whether
// it has dealt with it. Otherwise gVisor goes on.
func (x *extension) onSegmentInSynRcvd(h *handshake, s *segment) (done bool) {
	if x == nil {
		return false
	}
	e := x.ep
	isReset, isSYN := s.flags.Contains(header.TCPFlagRst), s.flags.Contains(header.TCPFlagSyn)
	inWindow := s.sequenceNumber.InWindow(h.ackNum, h.rcvWnd)
	switch {
	case isReset && (s.sequenceNumber == h.ackNum || !inWindow):
	case isReset, isSYN && inWindow && h.active, x.hasOldTimestamp(x.now(), s):
		// gVisor answers a segment outside the window with the challenge ACK that
		// these need (RFC 5961, 3.2 and 4.2, and RFC 7323, 5.3).
		s.flags, s.sequenceNumber = 0, h.ackNum-1
	case !h.checkAck(s) && !x.switchToCookie(h, s):
		// Without a listener, gVisor would take any ACK for the end of the handshake.
		_ = replyWithReset(e.stack, s, e.sendTOS, e.ipv4TTL, e.ipv6HopLimit) // it is not resent either
		return true
	case isSYN && !s.flags.Contains(header.TCPFlagAck) && s.sequenceNumber == h.ackNum-1:
		x.answerRepeatedSYN(h, s)
		return true
	case isSYN && h.active && s.sequenceNumber == h.ackNum-1:
		// The peer's SYN-ACK ends a simultaneous open (RFC 9293, 3.5), but gVisor
		// takes only a plain ACK.
		s.flags, s.sequenceNumber, s.window = header.TCPFlagAck, h.ackNum, s.window>>max(h.sndWndScale, 0)
		if h.synRcvdState(s) == nil && x.live {
			e.snd.sendAck() // such a peer waits for one
		}
		return true
	case e.SendTSOk && !s.parsedOptions.TS:
		// gVisor would drop it for ever. Linux takes it, as some hosts leave the option off.
		s.parsedOptions.TS, s.parsedOptions.TSVal = true, e.recentTimestamp()
	}
	return false
}

// answerRepeatedSYN sends the SYN-ACK again. gVisor would send a bare ACK, and leave
// the peer to wait for our back-off.
func (x *extension) answerRepeatedSYN(h *handshake, s *segment) {
	if x.timestampAge(s) < 0 {
		x.ep.setRecentTimestamp(s.parsedOptions.TSVal)
	}
	if x.ep.allowOutOfWindowAck() {
		// Our own timer goes on with the fallback from where it was.
		exchange := x.exchange
		x.resendSYN(h, h.retransmitTimer.timeout)
		x.exchange = exchange
	}
}

// resendSYN sends with all options, as the silence so far was the path's doing.
func (x *extension) resendSYN(h *handshake, nextIn time.Duration) {
	x.exchange.LinkUp()
	x.sentSYN = 0
	h.retransmitTimer.timeout = nextIn / 2
	_ = h.retransmitHandlerLocked() // past the deadline, the timer ends the handshake
}
