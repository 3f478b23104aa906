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
	x.readECNSetup(s)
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
		// This counts against the rate limit on answers. The peer's timer runs in step
		// with ours, so its repeated SYN would otherwise get a second SYN-ACK at once.
		x.ep.lastOutOfWindowAckTime = x.ep.stack.Clock().NowMonotonic()
		x.ecn.Unanswered()
	}
	if x.ep.EndpointState() != StateListen {
		x.sentSYN = flags
		x.ep.shareRemoteAddr()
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
		x.restoreCookieECN(s)
	}
	e.lastOutOfWindowAckTime = tcpip.MonotonicTime{}
	x.exchange.Establish(uint32(h.iss), uint32(h.ackNum-1))
	x.initConnection(now, h.mss, rtt, h.sampleRTTWithTSOnly)
	x.peerMayUseCookie = s.flags.Contains(header.TCPFlagSyn)
	if !x.peerMayUseCookie {
		x.readOptions(now, s)
	}
	if e.ops.GetKeepAlive() {
		e.resetKeepaliveTimer(true) // gVisor would wait for the next segment
	}
	x.rearmTimer(now)
}

// unusedScoreboard stays empty. gVisor only reads it, for its probes.
var unusedScoreboard = NewSACKScoreboard(0, 0)

// scoreboardMaker returns the constructor of gVisor's SACK scoreboard. An extended
// endpoint has its own, so it shares an empty one and saves the memory.
func (x *extension) scoreboardMaker() func(uint16, seqnum.Value) *SACKScoreboard {
	if x == nil {
		return NewSACKScoreboard
	}
	return func(uint16, seqnum.Value) *SACKScoreboard { return &SACKScoreboard{ranges: unusedScoreboard.ranges} }
}

// initConnection starts a new connection or a restored one. rtt is zero if unknown.
func (x *extension) initConnection(now time.Duration, peerMSS uint16, rtt time.Duration, synResent bool) {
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
		ECN:        x.ecn.Negotiated(),
	}, congestion.Seq(snd.SndUna), rtt)
	// gVisor's RACK-TLP timers are never used here, so their memory is freed.
	snd.probeTimer, snd.reorderTimer = timer{}, timer{}
	x.copySenderState()
	x.watchdog.Heard(now)
	e.shareRemoteAddr()
	x.live, x.peerMSS = true, peerMSS
	x.windowSeq, x.maxSendWindow = e.rcv.RcvNxt, snd.SndWnd
	x.offeredBuffer.set(max(int(e.ops.GetReceiveBufferSize()), 2*(e.RcvBufUsed+int(e.rcv.currentWindow()))))
	x.fitSegmentSize()
	x.recomputeTimeout()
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
	// This is half of the next interval, because gVisor doubles it. It has a floor,
	// because after a stray ACK gVisor's own interval can be microseconds.
	timer.timeout = (min(max(2*timer.timeout, InitialRTO), MaxRTO, left) + 1) / 2
	// A timestamp of its own lets the answer to this copy give an RTT sample.
	h.sendSYNOpts.TSVal, h.sendSYNOpts.TSEcr = e.tsValNow(), e.recentTimestamp()
	return nil
}

// onSegmentInSynRcvd is called with each segment in that state. Unless it returns
// true, gVisor's handler then runs.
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
		// These need a challenge ACK (RFC 5961, 3.2 and 4.2, and RFC 7323, 5.3). The
		// segment is moved out of the window, which makes gVisor send one.
		s.flags, s.sequenceNumber = 0, h.ackNum-1
	case !h.checkAck(s) && !x.switchToCookie(h, s):
		// Without a listener, gVisor would take any ACK for the end of the handshake.
		_ = replyWithReset(e.stack, s, e.sendTOS, e.ipv4TTL, e.ipv6HopLimit) // a lost reset is never resent
		return true
	case isSYN && !s.flags.Contains(header.TCPFlagAck) && s.sequenceNumber == h.ackNum-1:
		x.readECNSetup(s)
		x.answerRepeatedSYN(h, s)
		return true
	case isSYN && h.active && s.sequenceNumber == h.ackNum-1:
		// The peer's SYN-ACK ends a simultaneous open (RFC 9293, 3.5), but gVisor
		// takes only a plain ACK.
		x.readECNSetup(s)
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
		// The exchange is put back, so that this answer does not restart the fallback.
		exchange := x.exchange
		x.resendSYN(h, h.retransmitTimer.timeout)
		x.exchange = exchange
	}
}

// resendSYN sends with all options, because its callers know that the path has
// changed or works again.
func (x *extension) resendSYN(h *handshake, nextIn time.Duration) {
	x.exchange.LinkUp()
	x.sentSYN = 0
	h.retransmitTimer.timeout = nextIn / 2
	_ = h.retransmitHandlerLocked() // past the deadline, the timer ends the handshake
}
