package tcp

import (
	"math"

	"github.com/uto-stack/uto-stack/options"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

// gVisor's SYN cookie keeps the MSS alone, so its connection has no SACK and a
// window of 64 KiB. As on Linux, the low bits of our timestamp keep those two
// options, and the peer echoes them (RFC 4987, 3.6).
const (
	cookieScaleBits = 0x0f
	cookieNoScale   = cookieScaleBits
	cookieSACKBit   = 0x10
	cookieBits      = cookieScaleBits | cookieSACKBit
	// cookieECNBit is used only by a listener with ECN on.
	cookieECNBit = 0x20
)

// cookieInput maps neighbouring sequence numbers far apart. gVisor adds the number
// to the index of the MSS, so its cookie is also valid up to three bytes further on.
// If a first segment that short were lost, the stream would silently lack it.
func cookieInput(initial seqnum.Value) seqnum.Value {
	const goldenRatio = 0x9e3779b1 // Knuth's multiplier: it is odd, so no two results are equal
	return initial * goldenRatio
}

// completeCookie is called on a listener, with the SYN-ACK that gVisor has prepared.
func (x *extension) completeCookie(syn *segment, offered header.TCPSynOptions, fields *tcpFields, answer *header.TCPSynOptions) {
	if x == nil {
		return
	}
	e := x.ep
	fields.seq = e.listenCtx.createCookie(syn.id, cookieInput(syn.sequenceNumber), encodeMSS(offered.MSS))
	fields.rcvWnd = x.cookieWindow()
	if !offered.TS {
		return
	}
	bits := uint32(cookieNoScale)
	if offered.WS >= 0 {
		bits, answer.WS = uint32(offered.WS), x.windowScale()
	}
	e.protocol.mu.RLock()
	answer.SACKPermitted = offered.SACKPermitted && e.protocol.sackEnabled
	e.protocol.mu.RUnlock()
	if answer.SACKPermitted {
		bits |= cookieSACKBit
	}
	used := uint32(cookieBits)
	if x.ecn.Enabled {
		used |= cookieECNBit
		ecn := options.ECN{Enabled: true}
		ecn.ReceiveSYN(options.ECNFlags(syn.flags), false)
		fields.flags |= header.TCPFlags(ecn.SendSYN(true))
		if ecn.Negotiated() {
			bits |= cookieECNBit
		}
	}
	// The timestamp is rounded down, because after a higher one the next would fail PAWS.
	answer.TSVal -= (answer.TSVal - bits) & used
}

// cookieWindow is the window of a cookie's SYN-ACK, which has no scale.
func (x *extension) cookieWindow() seqnum.Size {
	return seqnum.Size(min(wndFromSpace(int(x.ep.ops.GetReceiveBufferSize())), math.MaxUint16))
}

// checkCookie returns the index of the MSS, if ack returns a cookie of this listener.
func (l *listenContext) checkCookie(ack *segment) (mssIndex uint32, valid bool) {
	mssIndex, valid = l.isCookieValid(ack.id, ack.ackNumber-1, cookieInput(ack.sequenceNumber-1))
	return mssIndex, valid && int(mssIndex) < len(mssTable)
}

// restoreCookieOptions is called with what gVisor has recovered from a valid cookie.
func (x *extension) restoreCookieOptions(o *header.TCPSynOptions) {
	if x == nil || !o.TS {
		return
	}
	o.SACKPermitted = o.TSEcr&cookieSACKBit != 0
	if scale := int(o.TSEcr & cookieScaleBits); scale != cookieNoScale {
		o.WS = scale
	}
}

// restoreCookieECN is called on the new endpoint, with the ACK that returns a valid cookie.
func (x *extension) restoreCookieECN(ack *segment) {
	x.ecn.ReceiveCookie(ack.parsedOptions.TS && ack.parsedOptions.TSEcr&cookieECNBit != 0)
}

// switchToCookie makes a handshake in SYN-RCVD use the cookie that ack returns, if valid.
// A peer has one if its first SYN got a cookie, and its second got this endpoint.
func (x *extension) switchToCookie(h *handshake, ack *segment) (valid bool) {
	if h.listenEP == nil || ack.sequenceNumber != h.ackNum {
		return false
	}
	_, valid = h.listenEP.listenCtx.checkCookie(ack)
	if !valid {
		return false
	}
	h.iss, h.rcvWnd, h.sampleRTTWithTSOnly = ack.ackNumber-1, x.cookieWindow(), true
	x.restoreCookieECN(ack)
	if !x.ep.SendTSOk {
		h.sndWndScale, x.ep.SACKPermitted = -1, false
	}
	return true
}
