package tcp

import (
	"math"
	"net/netip"

	"github.com/uto-stack/uto-stack/fork/bridge"
	"gvisor.dev/gvisor/pkg/tcpip"
)

// copySenderState copies the sender's state to where gVisor reads it, for TCP_INFO,
// probes and the sizing of the send buffer.
func (x *extension) copySenderState() {
	snd, status := x.ep.snd, x.sender.Status()
	snd.SndCwnd, snd.Ssthresh, snd.Outstanding = status.Cwnd, status.Ssthresh, status.InFlight
	snd.RTO, snd.rc.Reord = status.RTO, status.Reordering
	switch {
	case status.InTimeoutRecovery:
		snd.state = tcpip.RTORecovery
	case status.InFastRecovery && x.ep.SACKPermitted:
		snd.state = tcpip.SACKRecovery
	case status.InFastRecovery:
		snd.state = tcpip.FastRecovery
	case status.Disorder:
		snd.state = tcpip.Disorder
	default:
		snd.state = tcpip.Open
	}
	if rtt := (TCPRTTState{SRTT: status.RTT, RTTVar: status.RTTVar, SRTTInited: status.RTT != 0}); rtt != snd.RTTState {
		snd.rtt.Lock()
		snd.rtt.TCPRTTState, snd.RTTState = rtt, rtt
		snd.rtt.Unlock()
	}
}

// ExtensionInfo implements bridge.Endpoint. It first brings the user timeout up to
// date, because that depends on the stack's load and nothing else tells an idle connection.
func (e *Endpoint) ExtensionInfo() bridge.Info {
	e.LockUser()
	defer e.UnlockUser()
	info := bridge.Info{
		Local:       addrPort(e.ID.LocalAddress, e.ID.LocalPort),
		Remote:      addrPort(e.ID.RemoteAddress, e.ID.RemotePort),
		State:       e.EndpointState().String(),
		Retransmits: e.stats.SendErrors.Retransmits.Value() + e.plainResends,
		Timeouts:    e.stats.SendErrors.Timeouts.Value(),
		UTO:         bridge.UTOInfo{Effective: e.userTimeout},
	}
	if snd := e.snd; snd != nil {
		info.Cwnd, info.Ssthresh = snd.SndCwnd, min(snd.Ssthresh, math.MaxInt32)
		info.InFlight, info.MSS = snd.Outstanding, snd.MaxPayloadSize
		info.RTT, info.RTTVar, info.RTO = snd.RTTState.SRTT, snd.RTTState.RTTVar, snd.RTO
	}
	x := e.ext
	if x == nil {
		info.CongestionControl = string(stockAlgorithm(e.cc))
		return info
	}
	if x.live {
		x.adoptTimeout()
		x.rearmTimer(x.now())
	}
	uto, _ := x.exchange.Settings()
	counters := x.sender.Counters()
	info.UTO = bridge.UTOInfo{
		Advertised: uto.Advertised(),
		Remote:     x.exchange.Remote(),
		Effective:  x.timeouts().Timeout(),
		Changeable: uto.Enabled && !uto.Fixed && e.userTimeout == 0,
	}
	info.Eifel = bridge.EifelInfo{
		SpuriousTimeouts:        int(counters.SpuriousTimeouts),
		SpuriousFastRetransmits: int(counters.SpuriousFastRetransmits),
		SpuriousRecovery:        int(counters.SpuriousRecovery),
		Undos:                   int(counters.Undos),
	}
	info.CongestionControl, info.BBR = x.algorithm().String(), x.sender.BBR()
	info.LMDR = bridge.LMDRInfo{
		Negotiated:  x.exchange.Negotiated(),
		LocalMoves:  int(x.localMoves),
		RemoteMoves: int(x.remoteMoves),
	}
	info.ECN = bridge.ECNInfo{Negotiated: x.ecn.Negotiated(), Marks: int(counters.Marks)}
	return info
}

func addrPort(addr tcpip.Address, port uint16) netip.AddrPort {
	ip, _ := netip.AddrFromSlice(addr.AsSlice())
	return netip.AddrPortFrom(ip, port)
}
