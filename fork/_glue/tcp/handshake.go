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
	// A resent SYN repeats the first one's timestamp, and so times the outage.
	var rtt time.Duration
	if !h.sampleRTTWithTSOnly {
		rtt = now - h.startTime.Sub(tcpip.MonotonicTime{})
	}
	e.lastOutOfWindowAckTime = tcpip.MonotonicTime{}
	x.exchange.Establish(uint32(h.iss), uint32(h.ackNum-1))
	x.goLive(now, h.mss, h.ackNum, rtt)
	if !s.flags.Contains(header.TCPFlagSyn) {
		x.readOptions(now, s)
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
func (x *extension) goLive(now time.Duration, peerMSS uint16, rcvNxt seqnum.Value, rtt time.Duration) {
	e, snd := x.ep, x.ep.snd
	x.sender.Init(congestion.Config{
		MinRTO:     snd.minRTO,
		MaxRTO:     snd.maxRTO,
		Algorithm:  x.algorithm(),
		Eifel:      x.eifel,
		SACK:       e.SACKPermitted,
		Timestamps: e.SendTSOk,
	}, congestion.Seq(snd.SndUna), rtt)
	// gVisor's probe timers have no work here, and their memory pays for some of ours.
	snd.probeTimer, snd.reorderTimer = timer{}, timer{}
	x.publish()
	x.watchdog.Heard(now)
	x.live, x.peerMSS = true, peerMSS
	x.windowSeq, x.optionsSeq, x.optionsStamp = rcvNxt, rcvNxt, e.recentTimestamp()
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

// answersRepeatedSYN is called with each segment in SYN-RCVD. gVisor answers a
// repeated SYN with a bare ACK, and leaves the peer to wait for our back-off.
func (x *extension) answersRepeatedSYN(h *handshake, s *segment) bool {
	if x == nil || s.flags != header.TCPFlagSyn || s.sequenceNumber != h.ackNum-1 || !x.ep.allowOutOfWindowAck() {
		return false
	}
	// Our own timer goes on with the fallback from where it was.
	exchange := x.exchange
	x.resendSYN(h, h.retransmitTimer.timeout)
	x.exchange = exchange
	return true
}

// resendSYN sends with all options, as the silence so far was the path's doing.
func (x *extension) resendSYN(h *handshake, nextIn time.Duration) {
	x.exchange.LinkUp()
	x.sentSYN = 0
	h.retransmitTimer.timeout = nextIn / 2
	_ = h.retransmitHandlerLocked() // fails only at the end of the back-off
}
